"""A random example of each map, and a plain numpy twin of its forward direction."""

import numpy as np
from scipy import special, stats

from densiflow._continuous.maps import (
    Affine,
    Bounds,
    Chain,
    Coordinate,
    LocalLinear,
    Marginal,
    Radial,
    Ridge,
    Rosenblatt,
    Scale,
    Spline,
    Tails,
    Triangular,
)
from densiflow._continuous.maps.ridge import KNOTS
from densiflow._continuous.maps.rotation import DENSE, SPARSE, random_rotation
from densiflow._continuous.maps.triangular import masks

STEPS = 40
PROFILES = {
    "erf": lambda r, a: special.erf(r / a) / r,
    "algebraic": lambda r, a: 1 / (a + r),
    "compact": lambda r, a: np.maximum(1 - r / a, 0) ** 2 / a,
}


def examples(n, rng):
    normal, uniform = rng.normal, rng.uniform
    found = {
        "scale": Scale(normal(size=n), uniform(0.2, 3, n)),
        "affine": Affine(normal(size=n), normal(size=(n, n)) + 3 * np.eye(n)),
        "tails": Tails(normal(size=n), uniform(0.3, 2, n), uniform(0.01, 1.5, (n, 2))),
        "spline": Spline(np.sort(normal(size=(n, 7))), uniform(0.1, 4, (n, 7)), normal(size=n)),
        "bounds": Bounds(
            np.array([[1.0, 1], [1, 0], [0, 1], [0, 0], [1, 0]])[:n],
            np.tile([-7.0, 8], (n, 1)),
            uniform(3, 9, n),
            np.full((n, 2), 0.01),
        ),
    }
    roots = normal(size=(4, n, n))
    found["rosenblatt"] = Rosenblatt.from_covariances(
        uniform(1, 2, 4), normal(size=(4, n)), roots @ roots.mT / n + 0.2 * np.eye(n)
    )
    k = min(n, 4)
    for profile in PROFILES:
        scales = uniform(0.5, 3, (STEPS, n))
        strengths = scales * uniform(-0.3, 0.3, (STEPS, n))
        found[f"radial-{profile}"] = Radial(
            normal(size=(STEPS, n)), scales[:, 0], strengths[:, 0], profile
        )
        for form in (DENSE, SPARSE)[: min(n, 2)]:
            turns = np.array([random_rotation(n, form, rng) for _ in range(STEPS)])
            found[f"coordinate-{profile}-{form}"] = Coordinate(
                turns, normal(size=(STEPS, n)), scales, strengths, profile
            )
            small = uniform(-0.1, 0.1, (3, STEPS, n))
            found[f"marginal-{form}"] = Marginal(turns, normal(size=(STEPS, n)), scales, *small)
        matrices = normal(size=(STEPS, k, k))
        matrices *= 0.4 * scales[:, :1, None] / np.linalg.norm(matrices, axis=(1, 2), keepdims=True)
        axes = np.array([rng.permutation(n)[:k] for _ in range(STEPS)], dtype=float)
        found[f"linear-{profile}"] = LocalLinear(
            axes, normal(size=(STEPS, k)), scales[:, 0], matrices, n, profile
        )
    pairs = np.array([random_rotation(n, DENSE, rng) for _ in range(5)])
    sources = pairs[:, 1] if n > 1 else np.zeros((5, 1))
    found["ridge"] = Ridge(
        sources, pairs[:, 0], *uniform(-0.2, 0.2, (2, 5, 6)), uniform(-0.15, 0.6, (5, 5))
    )
    if n > 1:
        into, out_of = masks(n, 3)
        outputs = 0.2 * normal(size=(2, *out_of.shape)) * out_of
        found["triangular"] = Triangular(
            normal(size=into.shape) * into,
            normal(size=len(into)),
            outputs,
            0.3 * normal(size=(2, n)),
        )
    found["chain"] = Chain((found["tails"], found["radial-erf"], found["affine"]))
    return found


def _bounds(m, x):
    (low, high), y = m.limits.T, x.copy()
    for j, sides in enumerate(m.bounded.tolist()):
        if sides == [1, 1]:
            y[:, j] = stats.norm.ppf((x[:, j] - low[j]) / (high[j] - low[j]))
        elif sides == [1, 0]:
            y[:, j] = stats.norm.ppf(stats.expon.cdf(x[:, j], low[j], m.scales[j]))
        elif sides == [0, 1]:
            y[:, j] = stats.norm.isf(stats.expon.cdf(-x[:, j], -high[j], m.scales[j]))
    return y


def _tails(m, x):
    w, (a, b) = np.arcsinh((x - m.centres) / m.scales), m.powers.T
    return np.expm1(b * w) / (2 * b) - np.expm1(-a * w) / (2 * a)


def _spline(m, x):
    def image(j, value):
        at = np.r_[m.knots[j, 0], m.knots[j][m.knots[j] < value], value]
        return m.starts[j] + np.trapezoid(np.interp(at, m.knots[j], m.slopes[j]), at)

    return np.array([[image(j, value) for j, value in enumerate(row)] for row in x])


def _rosenblatt(m, x):
    u = np.einsum("kij,mkj->mki", m.whitenings, x[:, None] - m.means)
    terms = stats.norm.logpdf(u) + np.log(np.diagonal(m.whitenings, axis1=1, axis2=2))
    posterior = special.log_softmax(
        np.log(m.weights)[:, None] + terms.cumsum(axis=2) - terms, axis=1
    )
    below, above = (special.logsumexp(posterior + special.log_ndtr(s * u), axis=1) for s in (1, -1))
    return np.sign(below - above) * -special.ndtri_exp(np.minimum(below, above))


def _turned(rotation, x):
    if rotation.shape[0] == x.shape[1]:
        return x @ rotation.T
    x = x.copy()
    for first, second, angle in rotation:
        z = (x[:, int(first)] + 1j * x[:, int(second)]) * np.exp(1j * angle)
        x[:, int(first)], x[:, int(second)] = z.real, z.imag
    return x


def _radial(m, s, x):
    d = x - m.centres[s]
    return (
        x
        + m.strengths[s] * PROFILES[m.profile](np.linalg.norm(d, axis=1)[:, None], m.scales[s]) * d
    )


def _coordinate(m, s, x):
    d = _turned(m.rotations[s], x) - m.centres[s]
    return m.centres[s] + d + m.strengths[s] * PROFILES[m.profile](np.abs(d), m.scales[s]) * d


def _marginal(m, s, x):
    x = (1 - m.contractions[s]) * _turned(m.rotations[s], x)
    return x + m.shifts[s] + m.bends[s] * np.hypot(m.widths[s], x - m.centres[s])


def _linear(m, s, x):
    axes, x = m.axes[s].astype(int), x.copy()
    d = x[:, axes] - m.centres[s]
    x[:, axes] += PROFILES[m.profile](np.linalg.norm(d, axis=1)[:, None], m.scales[s]) * (
        d @ m.matrices[s].T
    )
    return x


def _ridge(m, s, x):
    def basis(values):
        return np.c_[np.ones(len(values)), np.sin(np.arctan(values[:, None] - KNOTS))]

    w, b = x @ m.targets[s], basis(x @ m.sources[s])
    moved = w * np.exp(b @ m.scales[s]) + b @ m.shifts[s]
    return x + np.outer(moved + basis(moved)[:, 1:] @ m.bends[s] - w, m.targets[s])


def _triangular(m, x):
    a = x @ m.inputs.T + m.biases
    shift, scale = (a + np.hypot(a, 1)) / 2 @ m.outputs.mT + m.offsets[:, None]
    return (x - shift) * np.exp(-scale / np.hypot(1, scale / 3))


_WHOLE = {
    "scale": lambda m, x: (x - m.centres) / m.scales,
    "affine": lambda m, x: (x - m.centre) @ m.matrix.T,
    "bounds": _bounds,
    "tails": _tails,
    "spline": _spline,
    "rosenblatt": _rosenblatt,
    "triangular": _triangular,
}
_STEP = {
    "radial": _radial,
    "coordinate": _coordinate,
    "marginal": _marginal,
    "linear": _linear,
    "ridge": _ridge,
}


def forward(m, x):
    if m.kind in _WHOLE:
        return _WHOLE[m.kind](m, x)
    if m.kind == "chain":
        for part in m.maps:
            x = forward(part, x)
        return x
    for step in range(m.steps):
        x = _STEP[m.kind](m, step, x)
    return x
