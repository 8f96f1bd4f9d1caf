"""Compiles, or loads from the cache, the kernels that a process is going to need."""

import numpy as np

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
from densiflow._fitting.fit import fit
from densiflow._numerics.threads import without_threads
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


def warm_typed() -> None:
    x, y = _rows().T
    table = {"x": x, "count": np.round(y), "label": x > 0}
    with without_threads():
        fit(table, {"name": "auto", "effort": "fast"}, types="auto").predict("x", table)


def warm_fitting() -> None:
    """No thread is started, so the process is still safe to fork."""
    warm_untyped()
    warm_typed()
