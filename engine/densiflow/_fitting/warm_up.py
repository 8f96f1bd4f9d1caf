"""Compiles, or loads from the cache, the kernels that a process is going to need."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import numpy as np

from densiflow._conditionals.base import LawRequest
from densiflow._conditionals.columns import Cells, Conditionals
from densiflow._conditionals.networks.network import Network
from densiflow._continuous.densities import Flow
from densiflow._continuous.maps import MAPS
from densiflow._continuous.maps.affine import Affine
from densiflow._continuous.maps.bounds import Bounds
from densiflow._continuous.maps.ridge import Ridge
from densiflow._continuous.maps.rosenblatt import Rosenblatt
from densiflow._continuous.maps.scale import Scale
from densiflow._continuous.maps.spline import Spline
from densiflow._continuous.maps.tails import Tails
from densiflow._continuous.maps.triangular import Triangular
from densiflow._diagnostics.surprise import surprises
from densiflow._fitting.fit import fit
from densiflow._marginals.inputs import blank_inputs
from densiflow._model.model import Model, parts_of
from densiflow._numerics.compiling import on_compiling
from densiflow._numerics.threads import thread_count, without_threads
from densiflow._types import Array


def warm_queries() -> None:
    """Enough to answer questions about what `auto` fits. Rarer kernels are loaded on first use."""
    rng = np.random.default_rng(0)
    mixture = Rosenblatt(np.ones(1), np.zeros((1, 1)), np.ones((1, 1, 1)))
    for flow in (Flow.of(Scale(np.zeros(1), np.ones(1))), Flow.of(mixture)):
        flow.log_density(flow.sample(1, rng))
    linear = Affine(np.zeros(2), np.eye(2))
    for flow in (Flow.of(linear), Flow.of(linear, linear)):  # in closed form, and by integration
        conditional = flow.conditional({0: 0.0}, (1,))
        conditional.log_density(conditional.cdf(np.zeros(1))[0][:, None], 16)
    for family in MAPS:
        for kernel in getattr(family, "kernels", ()):
            _ = kernel.address
    warm_gradients()


def warm_gradients() -> None:
    """Those of what `auto` fits."""
    mixture = Rosenblatt(np.ones(1), np.zeros((1, 1)), np.ones((1, 1, 1)))
    for flow in (Flow.of(Scale(np.zeros(1), np.ones(1))), Flow.of(mixture)):
        flow.log_density_and_gradient(np.zeros((1, 1)))
    for family in (Affine, Bounds, Ridge, Rosenblatt, Spline, Tails, Triangular):
        _ = family.backward.address


def _rows() -> Array:
    rows = np.random.default_rng(0).normal(size=(60, 2))
    rows[:, 1] += 2 * rows[:, 0] ** 2
    return rows


def warm_untyped() -> None:
    fit(_rows(), bounds={"x0": [-9, 9]})
    for method in ({"name": "flow", "steps": 2}, "kde"):
        fit(_rows(), method)
    for family in MAPS:
        for kernel in getattr(family, "kernels", ())[:1]:
            _ = kernel.address


def _table_with_every_rule() -> dict[str, Any]:
    rng = np.random.default_rng(0)
    x, count, kind = rng.normal(size=100), rng.poisson(9, 100), rng.integers(4, size=100)
    return {
        "x": np.r_[np.nan, x[1:]],
        "count": count,
        "sum": x + count,
        "most": count + rng.poisson(1, 100),
        "kind": np.array(list("abcd"))[kind],
        "is_late": kind > 1,
        "next": np.array(list("abcd"))[(kind + rng.integers(2, size=100)) % 4],
        "same": np.ones(100),
        "product": x * count,
        "fee": np.where(kind > 1, rng.gamma(3, size=100), 0),
        "reason": np.where(kind > 1, rng.normal(size=100), np.nan),
    }


def warm_model(model: Model) -> None:
    """What its questions about a row need, so that none of them has to wait."""
    if not model.types:
        model.log_density([[low for low, _ in model.ranges.values()]])
        return
    parts, rng = parts_of(model), np.random.default_rng(0)
    row = parts.distribution.sample(1, rng)
    parts.distribution.log_density(row)
    parts.scorer.scores(row, None, explain=True)
    warm_laws()


def warm_laws() -> None:
    """The kernels that answer about typed cells, in the order in which a fit's helper should
    compile them. They are given no cells, so that no model is needed."""
    model, none, rng = Conditionals((), (), (), ()), np.empty(0), np.random.default_rng(0)
    inputs, cells, folds = blank_inputs(model.packed, 0), Cells.of_column(0, 0), model.every_fold(0)
    asked, _ = model.asked(inputs, cells, np.empty(0, np.int64))
    request = LawRequest(asked, inputs, folds.numbers, False, False)
    Network.writer([], model.packed)(request, np.empty((1, 0)))
    laws = model.laws(inputs, cells)
    laws.log_terms(none)
    surprises(model, inputs, cells, folds)
    laws.draw(rng)
    laws.quantiles(none)
    laws.probabilities()
    laws.tails(none)
    laws.between(none, none)
    laws.means()


def warm_typed() -> None:
    with without_threads():
        warm_model(fit(_table_with_every_rule(), {"name": "auto", "effort": "fast"}, types="auto"))


@contextmanager
def compiling_ahead(warm: Callable[[], None]) -> Iterator[None]:
    """If anything has to be compiled within it, another process runs `warm`, one of this module's
    functions, and this one later finds those kernels in the cache. numba compiles on one core."""
    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        program = f"import gc; gc.disable(); import {__name__} as m; m.{warm.__name__}()"
        nowhere = subprocess.DEVNULL
        with suppress(OSError):
            command = [sys.executable, "-P", "-c", program]
            helpers.append(subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere))

    try:
        with on_compiling(start) if thread_count() > 1 else nullcontext():
            yield
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def warm_fitting() -> None:
    """No thread is started, so the process is still safe to fork."""
    with compiling_ahead(warm_typed):
        warm_untyped()
        warm_typed()
