"""The kernel that writes the laws of any cells, each by its column's networks."""

from typing import NamedTuple

from densiflow._conditionals.base import LawRequest
from densiflow._conditionals.mixtures import write_marginal
from densiflow._conditionals.networks.baseline import Baseline, write_baseline
from densiflow._conditionals.networks.doubt import extrapolation, novelty_of, number_doubts, widen
from densiflow._conditionals.networks.heads import write_blank, write_law
from densiflow._conditionals.networks.layers import forward, gather
from densiflow._conditionals.networks.layout import Layout
from densiflow._conditionals.networks.workspace import TILE, Workspace
from densiflow._marginals.asked import is_shown
from densiflow._marginals.encoders import EncoderRecord
from densiflow._marginals.spaces import SPACES, Places
from densiflow._numerics.compile import lean_kernel, subroutine
from densiflow._numerics.lanes import element, onward
from densiflow._numerics.packed import Packed
from densiflow._types import Array, Array32, Indices


class FoldRecord(NamedTuple):
    weights: Array32
    baseline: Baseline


class NetworkRecord(NamedTuple):
    layout: Layout
    folds: Packed[FoldRecord]
    doubts: Array  # (reads, SPACES): the variance that a new label adds. Empty if it has no doubts


@subroutine
def _added(a: Places, b: Places) -> Places:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@subroutine
def _doubt(
    network: NetworkRecord,
    baseline: Baseline,
    encoders: Packed[EncoderRecord],
    request: LawRequest,
    work: Workspace,
    b: int,
    law: Array,
) -> None:
    cell, layout = request.asked.cells[work.cells[b]], network.layout
    of_labels = moved = 0.0, 0.0, 0.0
    labels = widths = 0.0
    for owner in range(len(layout.reads)):
        j = layout.reads[owner]
        encoder, value = encoders[j], request.inputs.values[cell.row, j]
        novelty = novelty_of(encoder, value)
        if not (novelty and is_shown(cell, request.asked.ranks, j)):
            continue
        if encoder.is_number:
            moved = _added(moved, extrapolation(encoder, value, baseline, layout, work, b, owner))
            widths += novelty
        else:
            own = onward(network.doubts, owner * SPACES)
            of_labels = _added(of_labels, (own[0], own[1], own[2]))
            labels += novelty
    variances = _added(of_labels, number_doubts(work, b, moved, widths)) if widths else of_labels
    if variances[0] + variances[1] + variances[2] > 0:
        widen(encoders[cell.column], work, b, variances, labels + widths, law)


@subroutine
def _show(layout: Layout, request: LawRequest, work: Workspace, count: int) -> None:
    asked, reads = request.asked, len(layout.reads)
    for b in range(count):
        cell, shown = asked.cells[work.cells[b]], onward(work.shown, b * reads)
        work.rows[b], row_start = cell.row, cell.row * len(asked.ranks)
        for c in range(reads):
            j = element(layout.reads, c)
            shown[c] = element(asked.known, row_start + j) & is_shown(cell, asked.ranks, j)
    gather(layout, request.inputs, work, count)


@subroutine
def _write_tile(
    network: NetworkRecord,
    fold: int,
    encoders: Packed[EncoderRecord],
    request: LawRequest,
    work: Workspace,
    count: int,
    parameters: Array,
) -> None:
    layout, own, asked, inputs = network.layout, network.folds[fold], request.asked, request.inputs
    reads = len(layout.reads)
    forward(own.weights, layout, work, count)
    left_out = fold if request.is_held_out else len(network.folds)
    for b in range(count):
        cell = asked.cells[work.cells[b]]
        law, is_informed = onward(parameters, cell.law_at), request.is_chained
        for c in range(0 if is_informed else reads):
            is_informed |= work.shown[b * reads + c]
        write_blank(layout, work, b, law)
        if layout.components:
            write_baseline(own.baseline, layout, inputs, work, b, left_out)
        if is_informed:
            write_law(layout, work, b, law)
        else:  # with nothing to go by, the encoder knows the law best
            write_marginal(encoders[cell.column], law)
        if len(network.doubts) and inputs.is_novel[cell.row]:
            _doubt(network, own.baseline, encoders, request, work, b, law)


@lean_kernel
def write_laws(
    networks: Packed[NetworkRecord],
    places: Indices,
    encoders: Packed[EncoderRecord],
    request: LawRequest,
    workspace: Packed[Workspace],
    parameters: Array,
) -> None:
    """`places` says which of the networks is each column's, or holds -1."""
    cells, groups, work, first = request.asked.cells, len(request.folds), workspace[0], 0
    for stop in range(1, len(cells) + 1):
        place = places[cells[first].column]
        if stop < len(cells) and cells[stop].column == cells[first].column:
            continue
        for first_fold in range(
            0 if place < 0 else 1 if groups > 1 else len(networks[place].folds)
        ):
            network, count = networks[place], 0
            for i in range(first, stop):
                work.cells[count] = i
                count += request.folds[0, cells[i].row] == first_fold
                if count == TILE or (count and i + 1 == stop):
                    _show(network.layout, request, work, count)
                    for group in range(groups):
                        laws = onward(parameters, group * parameters.shape[1])
                        _write_tile(
                            network, first_fold + group, encoders, request, work, count, laws
                        )
                    count = 0
        first = stop
