"""Runs queries so that no one of them holds the service.

A query starts in the lane that suits its size. If it proves larger or slower, it moves to the heavy
lane, which runs one query at a time and so bounds the memory in use. If that lane is busy, the
query is stopped, waits there without a thread or its parsed rows, and starts again.
"""

import asyncio
import math
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TypeVar

from fastapi import Request

from densiflow import DensiflowError
from densiflow.hosting import Outlook, thread_count, watched_by
from densiflow_service.memory import (
    postpone_full_collections,
    release_freed_memory,
    resume_full_collections,
)
from densiflow_store.errors import HeavyQueryError
from densiflow_store.settings import Settings

T = TypeVar("T")

_MIB = 2**20
_BYTES_PER_SECOND = 40 * _MIB  # of DENSIFLOW_MAX_QUERY_SECONDS: about what a query can fill in one
_SMALL_BYTES, _MEDIUM_BYTES = 2**17, 32 * _MIB
_BODY_FACTOR = 4  # the least memory that a body takes once it is parsed, for each byte
_TICK_SECONDS = 0.05  # between two looks at a running query
_LIGHT_SECONDS = 1.5  # the longest stay outside the heavy lane
# How long a loop's pace must have been measured, to move its query and to refuse it:
_HINT_SECONDS, _PROOF_SECONDS = 0.1, 1.0
_FIRST_SECONDS = 0.15  # for which a small query has the right of way
_PAUSED_SHARE = 0.33  # the most of its time that another spends giving way
_NAP_SECONDS, _NAP_INTERVAL = 5e-5, 0.004
_WAITING_BYTES_PER_SECOND = 100 * _MIB  # of all large bodies, while the heavy lane is busy
_GROSS = 10  # times the limit: an outlook beyond this needs no proof


class CallerLeftError(Exception):
    """Nobody is waiting for the answer."""


class _OutgrownError(Exception):
    """The query must start again, in a lane for this much memory."""

    def __init__(self, size: float = math.inf) -> None:
        self.size = size


def _let_go_of_frames(error: BaseException | None) -> None:
    """A traceback holds the query's arrays, through locals and closures, and is part of a cycle
    that only a full collection frees. Only an unforeseen error needs one, for the log."""
    is_foreseen = isinstance(error, DensiflowError | CallerLeftError | _OutgrownError)
    while error:
        traceback.clear_frames(error.__traceback__)
        if is_foreseen:
            error.__traceback__ = None
        error = error.__context__


@dataclass
class Lane:
    name: str
    most_bytes: float
    width: int
    waiting: int = 0
    slots: asyncio.Semaphore = field(init=False)

    def __post_init__(self) -> None:
        self.slots = asyncio.Semaphore(self.width)


class _RightOfWay:
    """Lets small queries have Python's lock to themselves for their first moments.

    One gives that lock up hundreds of times, and would wait for it each time. So the others pause
    between their blocks meanwhile, but only for a share of their time.
    """

    def __init__(self) -> None:
        self._holders: set[object] = set()
        self._is_clear = threading.Event()
        self._is_clear.set()

    def take(self, holder: object) -> None:
        self._holders.add(holder)
        self._is_clear.clear()

    def give_up(self, holder: object) -> None:
        self._holders.discard(holder)
        if not self._holders:
            self._is_clear.set()

    def wait(self, asker: object, seconds: float) -> float:
        """The time that it waited."""
        if self._is_clear.is_set() or asker in self._holders or seconds <= 0:
            return 0.0
        start = time.monotonic()
        self._is_clear.wait(seconds)
        return time.monotonic() - start


class Turn:
    """One try at a query. Its own threads report to it, and the event loop judges it."""

    def __init__(self, lane: Lane, settings: Settings, right_of_way: _RightOfWay) -> None:
        self._right_of_way, self._paused = right_of_way, dict[int, float]()  # by thread
        self.lane, self.started, self._seconds = lane, time.monotonic(), settings.max_query_seconds
        self._napped = self.started
        self.is_large = False
        """Whether its answer should be written in pieces."""
        self.outlook = Outlook(0.0, 0.0)
        self.interruption: Exception | None = None

    @property
    def room(self) -> float:
        """The memory that it may take where it is."""
        return min(self.lane.most_bytes, self._seconds * _BYTES_PER_SECOND)

    def require_memory(self, size: float, what: str) -> None:
        """Before `what`, which takes about so many bytes, is made."""
        if size > (most := self._seconds * _BYTES_PER_SECOND):
            raise HeavyQueryError(
                f"{what} would take {size / _MIB:,.0f} MiB of memory, and a query may take "
                f"{most // _MIB:,}."
            )
        if size > self.lane.most_bytes:
            raise _OutgrownError(size)
        self.is_large |= size > _MEDIUM_BYTES / 4

    def _watch(self, outlook: Outlook | None) -> None:
        if self.interruption:
            raise self.interruption
        self.outlook = outlook or self.outlook
        if time.monotonic() > self._napped + _NAP_INTERVAL:
            # A thread that keeps dropping Python's lock for an instant is never asked to hand it
            # over, and wins it back each time. It could starve the event loop for half a second.
            time.sleep(_NAP_SECONDS)
            self._napped = time.monotonic()
        paused = self._paused.get(thread := threading.get_ident(), 0.0)
        spare = _PAUSED_SHARE * (time.monotonic() - self.started) - paused
        self._paused[thread] = paused + self._right_of_way.wait(self, min(spare, _TICK_SECONDS))

    def run(self, work: Callable[["Turn"], T]) -> T:
        try:
            with watched_by(self._watch):
                return work(self)
        except Exception as error:
            _let_go_of_frames(error)
            raise
        finally:
            if self.is_large or self.lane.most_bytes > _MEDIUM_BYTES:
                release_freed_memory()


class _Caller:
    """Listens for a hang-up, but only once asked: most queries end before that."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._hang_up: asyncio.Task[None] | None = None

    async def _listen(self) -> None:
        while (await self._request.receive())["type"] != "http.disconnect":
            pass

    @property
    def hang_up(self) -> asyncio.Task[None]:
        self._hang_up = self._hang_up or asyncio.create_task(self._listen())
        return self._hang_up

    def close(self) -> None:
        if self._hang_up:
            self._hang_up.cancel()


class Lanes:
    def __init__(self, settings: Settings) -> None:
        self._settings, cores = settings, thread_count()
        self._small = Lane("small", _SMALL_BYTES, max(16, 2 * cores))
        self._heavy = Lane("heavy", math.inf, 1)
        self.all = (self._small, Lane("medium", _MEDIUM_BYTES, max(2, cores)), self._heavy)
        self._right_of_way, self._large_bodies = _RightOfWay(), asyncio.Lock()
        self._threads = ThreadPoolExecutor(sum(lane.width for lane in self.all), "query")

    def _lane_for(self, size: float) -> Lane:
        return next(lane for lane in self.all if size <= lane.most_bytes)

    def at_once(self, work: Callable[[Turn], T]) -> T:
        """On the event loop, for what costs less than a hand-over to a thread."""
        return work(Turn(self._heavy, self._settings, self._right_of_way))

    async def pace_body(self, size: int) -> None:
        """After so many more bytes of a large body. While the heavy lane is busy, its query could
        not start anyway, and taking it in at full speed would slow the small ones."""
        if self._heavy.slots.locked():
            async with self._large_bodies:
                await asyncio.sleep(size / _WAITING_BYTES_PER_SECOND)

    async def _enter(self, lane: Lane, caller: _Caller) -> None:
        if not lane.slots.locked():
            await lane.slots.acquire()
            return
        slot = asyncio.ensure_future(lane.slots.acquire())
        lane.waiting += 1
        try:
            await asyncio.wait([slot, caller.hang_up], return_when=asyncio.FIRST_COMPLETED)
            if caller.hang_up.done():
                raise CallerLeftError
        except BaseException:
            if not slot.cancel():
                lane.slots.release()
            raise
        finally:
            lane.waiting -= 1

    async def _judge(self, turn: Turn, caller: _Caller) -> Exception | None:
        """Why the turn must stop, if it must. It may instead be moved to the heavy lane."""
        if caller.hang_up.done():
            return CallerLeftError()
        spent, limit = time.monotonic() - turn.started, self._settings.max_query_seconds
        if spent > _FIRST_SECONDS:
            self._right_of_way.give_up(turn)
        measured, remaining = turn.outlook
        expected = spent + remaining * (measured >= _HINT_SECONDS)
        if spent > limit:
            return HeavyQueryError(f"The query was stopped at the limit of {limit:,} s.")
        if expected > limit * (1 if measured >= _PROOF_SECONDS else _GROSS):
            cause = f"The query would take about {expected:,.0f} s, and the limit is {limit:,}."
            return HeavyQueryError(cause)
        # One that seems to be over the limit stays for the proof, so that its refusal is quick.
        is_slow = spent > _LIGHT_SECONDS or _LIGHT_SECONDS < expected <= limit
        if is_slow and turn.lane is not self._heavy:
            if self._heavy.slots.locked():
                return _OutgrownError()
            await self._heavy.slots.acquire()
            turn.lane.slots.release()
            turn.lane = self._heavy
        if turn.lane is self._heavy:
            postpone_full_collections()
        return None

    def _leave(self, turn: Turn) -> None:
        self._right_of_way.give_up(turn)
        if turn.lane is self._heavy:
            resume_full_collections()
        turn.lane.slots.release()

    async def _try(self, work: Callable[[Turn], T], lane: Lane, caller: _Caller) -> T:
        await self._enter(lane, caller)
        turn = Turn(lane, self._settings, self._right_of_way)
        if lane is self._small:
            self._right_of_way.take(turn)
        running = asyncio.get_running_loop().run_in_executor(self._threads, turn.run, work)
        running.add_done_callback(lambda _: self._leave(turn))
        try:
            while not (await asyncio.wait([running], timeout=_TICK_SECONDS))[0]:
                turn.interruption = turn.interruption or await self._judge(turn, caller)
        except asyncio.CancelledError:  # the server is shutting down
            turn.interruption = CallerLeftError()
            raise
        return running.result()

    async def run(self, request: Request, body_bytes: int, work: Callable[[Turn], T]) -> T:
        """`work` may be started several times, so it must change nothing."""
        lane, caller = self._lane_for(_BODY_FACTOR * body_bytes), _Caller(request)
        try:
            while True:
                try:
                    return await self._try(work, lane, caller)
                except _OutgrownError as outgrown:
                    lane = self._lane_for(outgrown.size)
        finally:
            caller.close()
