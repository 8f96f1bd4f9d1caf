"""Merges the API processes' shares of each window that has ended, and judges it."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta

from redis import RedisError

from densiflow import Model, UnsupportedError
from densiflow.hosting import Tally, judged_traffic
from densiflow_store.errors import DamagedError, NotFoundError
from densiflow_store.monitors import LiveWindow, Share
from densiflow_store.records import now
from densiflow_store.store import Store

_GRACE = timedelta(seconds=2)  # in which every process hands in its share


def _window(shares: list[Share], model: Model) -> LiveWindow:
    first, tallies = shares[0], [Tally.from_plain(share.tally) for share in shares]
    return LiveWindow(
        **judged_traffic(model, tallies, first.monitor.alpha, first.monitor.min_size),
        monitor=first.monitor.name,
        model_id=first.model_id,
        start=first.start,
        end=min(share.end for share in shares),
        uncounted_rows=sum(share.uncounted_rows for share in shares),
    )


def _is_our_turn(store: Store, share_id: str) -> bool:
    """Without Redis, two may judge a window. The first to store it wins."""
    with suppress(RedisError):
        return store.queue.first_to(f"merge:{share_id}", 10)
    return True


def merge_shares(store: Store, model_of: Callable[[str], Model]) -> None:
    by_window = defaultdict[tuple[str, datetime, str], dict[str, Share]](dict)
    for share_id, share in store.monitors.shares().items():
        by_window[share.monitor.name, share.start, share.model_id][share_id] = share
    for (name, start, model_id), shares in by_window.items():
        has_ended = now() > min(share.end for share in shares.values()) + _GRACE
        if not (has_ended and _is_our_turn(store, min(shares))):
            continue
        with suppress(NotFoundError, DamagedError, UnsupportedError):  # its model cannot judge
            if new := sorted(shares.keys() - store.monitors.merged_shares(name, start)):
                window = _window([shares[share_id] for share_id in new], model_of(model_id))
                store.monitors.add_window(window, new)
        store.monitors.drop_shares(list(shares))
