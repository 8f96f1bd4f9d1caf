"""Media types, and the choice among them."""

import re
from collections.abc import Sequence

NPY, CSV, JSON = "application/x-npy", "text/csv", "application/json"
PARQUET = "application/vnd.apache.parquet"


def wanted(accept: str, offered: Sequence[str]) -> str:
    """The one that `Accept` ranks highest, or else the first."""
    if not any(media in accept for media in offered[1:]):
        return offered[0]
    ranked = []
    for offer in accept.split(","):
        quality = re.search(r";\s*q=(\d(\.\d+)?)", offer)
        ranked.append((float(quality[1]) if quality else 1.0, offer.partition(";")[0].strip()))
    known = (choice for choice in ranked if choice[1] in offered)
    return max(known, key=lambda choice: choice[0], default=(0, offered[0]))[1]
