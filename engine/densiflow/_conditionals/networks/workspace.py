"""Each thread's room for passing a tile of rows through a network."""

import threading
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from densiflow._conditionals.mixtures import WEIGHTS
from densiflow._conditionals.networks.layout import BLOCK, Layout
from densiflow._marginals.spaces import SPACES
from densiflow._numerics.lanes import aligned_singles
from densiflow._numerics.packed import Packed
from densiflow._types import Array, Array32, Indices, Mask

TILE = 32  # rows whose activations stay in the nearest cache


class Workspace(NamedTuple):
    """Most have a row for each of the tile's."""

    rows: Indices
    cells: Indices  # in a query: the one that each row answers
    shown: Mask  # which of the columns that it reads
    offsets: Indices  # of each feature's embedding
    centres: Array  # the baseline in each space
    deviations: Array
    laws: Array  # in training
    sizes: Array32  # of each feature
    first: Array32
    first_slopes: Array32
    second: Array32
    second_slopes: Array32
    by_second: Array32  # the loss's gradient by each
    by_hidden: Array32
    zeros: Array32
    out: Array32
    by_out: Array32
    turned: Array32
    gradient: Array32  # by the weights. Whoever uses it leaves it at zero


class Room(NamedTuple):
    """What a workspace must hold."""

    features: int
    width: int
    outputs: int
    weights: int

    @classmethod
    def for_all(cls, layouts: Iterable[Layout], *, training: bool) -> "Room":
        needs = ((len(n.features) + 1, n.width, n.padded, n.size * training) for n in layouts)
        return cls(*map(max, zip((0, 0, 0, 0), *needs, strict=True)))


def _new(room: Room) -> Workspace:
    features, units, outputs = (TILE * size + BLOCK for size in room[:3])
    return Workspace(
        rows=np.zeros(TILE, np.int64),
        cells=np.zeros(TILE, np.int64),
        shown=np.zeros(features, bool),
        offsets=np.zeros(features, np.int64),
        centres=np.zeros(TILE * SPACES),
        deviations=np.zeros(TILE * SPACES),
        laws=np.zeros(outputs + TILE * WEIGHTS),
        sizes=aligned_singles(features),
        first=aligned_singles(units),
        first_slopes=aligned_singles(units),
        second=aligned_singles(units),
        second_slopes=aligned_singles(units),
        by_second=aligned_singles(units),
        by_hidden=aligned_singles(units),
        zeros=aligned_singles(units),
        out=aligned_singles(outputs),
        by_out=aligned_singles(outputs),
        turned=aligned_singles((room.width + room.outputs) * room.width),
        gradient=aligned_singles(room.weights),
    )


_own = threading.local()


def workspace(room: Room) -> Packed[Workspace]:
    """This thread's, which grows to the greatest room that it has been asked for."""
    if room is not getattr(_own, "last", None):
        held, _own.last = getattr(_own, "room", None), room
        if (needed := Room(*map(max, room, held or room))) != held:
            _own.workspace, _own.room = Packed(Workspace, [_new(needed)]), needed
    packed: Packed[Workspace] = _own.workspace
    return packed
