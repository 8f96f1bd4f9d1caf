"""Redraws the experiments of Tabak and Vanden-Eijnden (2010) and Tabak and Turner (2013).

    python examples/papers.py [FOLDER]

It needs matplotlib. KL is the divergence from the truth, estimated on fresh points.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import densiflow

TEAL, ORANGE = "#0f6e84", "#d9772b"
PAPER = {"name": "flow", "points_per_map": 500, "steps": 600}
rng = np.random.default_rng(0)
plt.rcParams.update(
    {"font.size": 9, "axes.titlesize": 10, "axes.spines.top": False, "axes.spines.right": False}
)


class Ring:
    angle, radius = stats.truncnorm(-np.pi, np.pi), stats.norm(1, 0.1)

    def draw(self, count):
        radii = np.linspace(0.4, 1.6, 5001)
        weights = radii * self.radius.pdf(radii)
        z = rng.choice(radii, count, p=weights / weights.sum()) * np.exp(
            1j * self.angle.rvs(count, rng)
        )
        return np.c_[z.real, z.imag]

    def log_density(self, x):
        return self.angle.logpdf(np.arctan2(x[:, 1], x[:, 0])) + self.radius.logpdf(np.hypot(*x.T))


class Blend:
    """Equal shares of some scipy distributions."""

    def __init__(self, *parts):
        self.parts = parts

    def draw(self, count):
        drawn = np.array([part.rvs(count, random_state=rng) for part in self.parts])
        return drawn[rng.integers(len(drawn), size=count), np.arange(count)]

    def log_density(self, x):
        return np.logaddexp.reduce([part.logpdf(x) for part in self.parts]) - np.log(
            len(self.parts)
        )


def divergence(law, model):
    fresh = law.draw(20_000)
    return np.mean(law.log_density(fresh) - model.log_density(fresh))


def panels(rows, columns, height=2.6):
    return plt.subplots(
        rows, columns, figsize=(2.6 * columns, height * rows), layout="constrained"
    )[1]


def contours(axes, log_density, reach, title, top):
    x = np.linspace(-reach, reach, 160)
    density = np.exp(log_density(np.stack(np.meshgrid(x, x), axis=-1).reshape(-1, 2))).reshape(
        160, 160
    )
    axes.contourf(
        x, x, np.sqrt(density), np.linspace(0.05, 1, 12) * np.sqrt(top), cmap="GnBu", extend="max"
    )
    axes.set(title=title, aspect="equal", xticks=[], yticks=[])


def side_by_side(law, count, methods, reach):
    rows, axes = law.draw(count), panels(1, len(methods) + 1)
    top = np.exp(law.log_density(rows).max())
    contours(axes[0], law.log_density, reach, f"The truth, and {count:,} rows", top)
    axes[0].plot(*rows.T, ".", ms=1, color=ORANGE)
    for panel, (label, method) in zip(axes[1:], methods.items(), strict=True):
        model = densiflow.fit(rows, method)
        contours(panel, model.log_density, reach, f"{label}\nKL {divergence(law, model):.3f}", top)


def ring():
    """2013, figure 4.2."""
    rows = Ring().draw(1000)
    model = densiflow.fit(rows, PAPER)
    for (above, below), steps in zip(panels(2, 4).T, (0, 100, 250, 600), strict=True):
        above.plot(*model.transform(rows, steps)[0].T, ".", ms=1.5, color=ORANGE)
        above.set(
            title=f"{steps} maps", xlim=(-4, 4), ylim=(-4, 4), aspect="equal", xticks=[], yticks=[]
        )
        contours(below, lambda x, k=steps: model.view(steps=k).log_density(x).values, 1.6, "", 1.6)


def flow_and_kde():
    """2013, figure 4.3."""
    tuned = {"name": "kde", "bandwidth": "likelihood-cv"}
    side_by_side(
        Ring(),
        500,
        {"The paper's flow": PAPER, "KDE, cross-validated": tuned, "flow": "flow", "auto": "auto"},
        1.6,
    )


def two_gaussians():
    """2013, section 4: the first two of n columns."""
    for panel, n in zip(panels(1, 3), (2, 5, 10), strict=True):
        law = Blend(*(stats.multivariate_normal(side * np.eye(n)[0]) for side in (2, -2)))
        model = densiflow.fit(law.draw(1000), PAPER | {"steps": 2000})
        grid = model.grid(["x0", "x1"], 40, ranges={"x0": [-5, 5], "x1": [-5, 5]})
        panel.contourf(
            *grid.axes,
            grid.density.values.T,
            np.linspace(0.004, 0.09, 12),
            cmap="GnBu",
            extend="max",
        )
        panel.set(
            title=f"{n} columns\nKL {divergence(law, model):.3f}",
            aspect="equal",
            xticks=[],
            yticks=[],
        )


def one_column():
    """2010, section 7: the exponential and the two intervals."""
    laws = {
        200: Blend(stats.expon(-1)),
        10_000: Blend(stats.uniform(-1.5, 1), stats.uniform(0.5, 1)),
    }
    axes = plt.subplots(1, 2, figsize=(10.4, 2.8), layout="constrained")[1]
    for panel, (count, law), x in zip(
        axes, laws.items(), (np.linspace(-2, 4, 900), np.linspace(-2, 2, 900)), strict=True
    ):
        rows = law.draw(count)
        panel.fill_between(x, np.exp(law.log_density(x)), color="#e3e8eb", label="truth")
        for label, method, color in (
            ("marginal", {"name": "flow", "map": "marginal"}, ORANGE),
            ("auto", "auto", TEAL),
        ):
            model = densiflow.fit(rows, method)
            panel.plot(
                x,
                np.exp(model.log_density(x)),
                color=color,
                lw=1.2,
                label=f"{label}, KL {divergence(law, model):.3f}",
            )
        panel.set(title=f"{count:,} rows", ylim=(0, 1.1))
        panel.legend(frameon=False, loc="upper right")


def three_gaussians():
    """After 2010, section 7, with each family of maps."""
    means, covariances = (
        [[-2, 0], [2, 1], [0, -2.5]],
        [[[0.3, 0.2], [0.2, 1]], [[1, -0.6], [-0.6, 0.6]], [0.8, 0.1]],
    )
    methods = {
        name: {"name": "flow", "map": name}
        for name in ("marginal", "coordinate", "linear", "radial")
    }
    side_by_side(Blend(*map(stats.multivariate_normal, means, covariances)), 200, methods, 4.8)


def diffusion():
    """2010, section 3."""
    axes, x, y = panels(1, 4), np.linspace(-4, 4, 401), np.linspace(-3.5, 3.5, 57)
    run = densiflow.diffuse(np.abs(x) <= 0.2, [x], [0, 0.02, 0.3, 3, 100])
    axes[0].fill_between(x, run.target, color="#e3e8eb")
    axes[0].plot(x, run.densities.T, color=TEAL, lw=1)
    axes[0].set(title="From a narrow box to the target", ylim=(0, 1.5))
    bumps = sum(np.hypot(y - a, y[:, None] - b) < 0.5 for a, b in ((-1, -0.5), (1, 0.5)))
    run = densiflow.diffuse(bumps, [y, y], [0.1, 3, 1000], steps=40)
    for panel, time, density, gap in zip(
        axes[1:], run.times, run.densities, run.divergences, strict=True
    ):
        panel.contourf(y, y, density, np.linspace(0.03, 1, 12) * density.max(), cmap="GnBu")
        panel.set(title=f"t = {time:g}, KL {gap:.3f}", aspect="equal", xticks=[], yticks=[])


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
    folder.mkdir(parents=True, exist_ok=True)
    for experiment in (ring, flow_and_kde, two_gaussians, one_column, three_gaussians, diffusion):
        experiment()
        plt.savefig(path := folder / f"{experiment.__name__.replace('_', '-')}.png", dpi=90)
        plt.close()
        print(path)
