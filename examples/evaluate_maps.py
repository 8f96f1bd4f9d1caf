"""Evaluates a model from the JSON of `GET /v1/models/{model}/maps`, with NumPy alone.

    python evaluate_maps.py maps.json points.csv    # a header, and the model's columns in order

docs/maps.md gives the formulas. Each map takes rows x, and returns their images and the logarithm
of its Jacobian's determinant at each.
"""

import json
import math
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
RIDGE_KNOTS = np.array([-2.4, -1.1, 0.0, 1.1, 2.4])
erf, erfc = (np.vectorize(f, otypes=[float]) for f in (math.erf, math.erfc))
log_sum = np.logaddexp.reduce


def log_normal(z):
    return -0.5 * z**2 - LOG_ROOT_2PI


def log_cdf(z):
    """Of the standard normal. Far below zero, by Laplace's continued fraction."""
    far = fraction = np.maximum(-z, 20)
    for k in range(12, 0, -1):
        fraction = far + k / fraction
    near = np.log(erfc(-np.maximum(z, -20) / math.sqrt(2)) / 2)
    return np.where(z < -20, log_normal(far) - np.log(fraction), near)


def normal_quantile(log_below, log_above):
    """From the logarithms of the chances on either side, by Newton's method on the smaller."""
    log_tail = np.minimum(log_below, log_above)
    z = -np.sqrt(-2 * log_tail)
    for _ in range(8):
        own = log_cdf(z)
        z = z - (own - log_tail) * np.exp(own - log_normal(z))
    return np.where(log_below < log_above, z, -z)


def scale(m, x):
    return (x - m.centres) / m.scales, -np.log(m.scales).sum()


def affine(m, x):
    return (x - m.centre) @ m.matrix.T, np.linalg.slogdet(m.matrix)[1]


def bounds(m, x):
    y, log_det = x.copy(), np.zeros(len(x))
    for j in np.flatnonzero(m.bounded.any(axis=1)):
        gaps = np.array([x[:, j] - m.limits[j, 0], m.limits[j, 1] - x[:, j]])
        is_outside = (gaps[m.bounded[j] == 1] < 0).any(axis=0)
        gaps = np.where(gaps > 0, gaps, m.insets[j, :, None])
        if m.bounded[j].all():
            log_reference = -np.log(m.limits[j, 1] - m.limits[j, 0])
            chances = np.log(gaps) + log_reference
        else:
            side = int(m.bounded[j, 1])
            t = gaps[side] / m.scales[j]
            log_reference = -t - np.log(m.scales[j])
            chances = [-t, np.log(-np.expm1(-t))] if side else [np.log(-np.expm1(-t)), -t]
        y[:, j] = normal_quantile(*chances)
        log_det += np.where(is_outside, -np.inf, log_reference - log_normal(y[:, j]))
    return y, log_det


def tails(m, x):
    u = (x - m.centres) / m.scales
    w, (a, b) = np.arcsinh(u), m.powers.T
    log_slopes = np.logaddexp(b * w, -a * w) - np.log(2 * m.scales * np.hypot(1, u))
    return np.expm1(b * w) / (2 * b) - np.expm1(-a * w) / (2 * a), log_slopes.sum(axis=1)


def spline(m, x):
    y, log_det = np.empty_like(x), np.zeros(len(x))
    for j, (knots, slopes) in enumerate(zip(m.knots, m.slopes, strict=True)):
        images = m.starts[j] + np.r_[0, np.cumsum(np.diff(knots) * (slopes[1:] + slopes[:-1]) / 2)]
        k = np.maximum(knots.searchsorted(x[:, j], "right") - 1, 0)
        slope = np.interp(x[:, j], knots, slopes)
        y[:, j] = images[k] + (x[:, j] - knots[k]) * (slopes[k] + slope) / 2
        log_det += np.log(slope)
    return y, log_det


def rosenblatt(m, x):
    u = np.einsum("kij,rkj->rki", m.whitenings, x[:, None] - m.means)  # rows, components, columns
    terms = log_normal(u) + np.log(np.diagonal(m.whitenings, axis1=1, axis2=2))
    shares = np.log(m.weights)[:, None] + terms.cumsum(axis=2) - terms
    shares -= log_sum(shares, axis=1, keepdims=True)
    y = normal_quantile(log_sum(shares + log_cdf(u), 1), log_sum(shares + log_cdf(-u), 1))
    return y, log_sum(np.log(m.weights) + terms.sum(axis=2), 1) - log_normal(y).sum(axis=1)


def triangular(m, x):
    a = x @ m.inputs.T + m.biases
    hidden = (a + np.hypot(a, 1)) / 2
    shifts, raw = (hidden @ m.outputs[k].T + m.offsets[k] for k in (0, 1))
    log_scales = raw / np.hypot(1, raw / 3)
    return (x - shifts) * np.exp(-log_scales), -log_scales.sum(axis=1)


def profile(name, r, a):
    """f(r), and the slope of r f(r)."""
    r = np.maximum(r, 1e-100)
    if name == "erf":
        return erf(r / a) / r, 2 / (a * math.sqrt(math.pi)) * np.exp(-((r / a) ** 2))
    if name == "algebraic":
        return 1 / (a + r), a / (a + r) ** 2
    t = np.minimum(r / a, 1)
    return (1 - t) ** 2 / a, (1 - t) * (1 - 3 * t) / a


def rotated(rotation, x):
    if len(rotation) == x.shape[1]:
        return x @ rotation.T
    y, (i, j), angles = x.copy(), rotation[:, :2].T.astype(int), rotation[:, 2]
    y[:, i] = x[:, i] * np.cos(angles) - x[:, j] * np.sin(angles)
    y[:, j] = x[:, i] * np.sin(angles) + x[:, j] * np.cos(angles)
    return y


def radial(m, s, x):
    d, strength = x - m.centres[s], m.strengths[s]
    f, g = profile(m.profile, np.linalg.norm(d, axis=1), m.scales[s])
    log_det = (x.shape[1] - 1) * np.log1p(strength * f) + np.log1p(strength * g)
    return x + strength * f[:, None] * d, log_det


def coordinate(m, s, x):
    x = rotated(m.rotations[s], x)
    d = x - m.centres[s]
    f, g = profile(m.profile, np.abs(d), m.scales[s])
    return x + m.strengths[s] * f * d, np.log1p(m.strengths[s] * g).sum(axis=1)


def marginal(m, s, x):
    v = (1 - m.contractions[s]) * rotated(m.rotations[s], x)
    h = np.hypot(m.widths[s], v - m.centres[s])
    slopes = (1 - m.contractions[s]) * (1 + m.bends[s] * (v - m.centres[s]) / h)
    return v + m.shifts[s] + m.bends[s] * h, np.log(slopes).sum(axis=1)


def linear(m, s, x):
    axes, matrix, y = m.axes[s].astype(int), m.matrices[s], x.copy()
    d = x[:, axes] - m.centres[s]
    r = np.maximum(np.linalg.norm(d, axis=1), 1e-100)[:, None, None]
    f, g = profile(m.profile, r, m.scales[s])
    y[:, axes] += f[:, 0] * (d @ matrix.T)
    along = d[:, :, None] * d[:, None] / r**2
    return y, np.linalg.slogdet(np.eye(len(axes)) + f * matrix + (g - f) * matrix @ along)[1]


def ridge(m, s, x):
    def sigmoids(values):
        d = values[:, None] - RIDGE_KNOTS
        return d / np.hypot(1, d), np.hypot(1, d) ** -3

    basis = np.c_[np.ones(len(x)), sigmoids(x @ m.sources[s])[0]]
    w, log_scale = x @ m.targets[s], basis @ m.scales[s]
    v = w * np.exp(log_scale) + basis @ m.shifts[s]
    bent, slopes = sigmoids(v)
    y = x + np.outer(v + bent @ m.bends[s] - w, m.targets[s])
    return y, log_scale + np.log1p(slopes @ m.bends[s])


MAPS = {f.__name__: f for f in (scale, affine, bounds, tails, spline, rosenblatt, triangular)}
STEPS = {f.__name__: f for f in (radial, coordinate, marginal, linear, ridge)}


def forward(nodes, x):
    """Through these maps in turn."""
    total = np.zeros(len(x))
    for node in nodes:
        m = SimpleNamespace(**{k: np.array(v) if type(v) is list else v for k, v in node.items()})
        if m.kind in MAPS:
            x, log_det = MAPS[m.kind](m, x)
            total += log_det
            continue
        for s in range(len(m.sources if m.kind == "ridge" else m.centres)):
            x, log_det = STEPS[m.kind](m, s, x)
            total += log_det
    return x, total


def log_density(node, x):
    if node["kind"] == "blend":
        terms = np.array([log_density(member, x) for member in node["members"]])
        return log_sum(np.log(node["weights"])[:, None] + terms)
    if node["kind"] == "flow":
        y, log_det = forward(node["chain"]["maps"], x)
        return log_normal(y).sum(axis=1) + log_det
    if node["kind"] in ("warped", "rebased"):
        y, log_det = forward(node["columns"]["maps"] if "columns" in node else [node["basis"]], x)
        return log_density(node["inner"], y) + log_det
    raise ValueError(f"A node of kind {node['kind']!r} needs Densiflow itself.")


if __name__ == "__main__":
    maps = json.loads(Path(sys.argv[1]).read_text())
    points = np.loadtxt(sys.argv[2], delimiter=",", skiprows=1, ndmin=2)
    print(*log_density(maps, points), sep="\n")
