"""Draws the README's picture: eruptions.csv, the density fitted to it, and a sample of that.

    python examples/draw_eruptions.py docs/images/eruptions.png

It needs matplotlib.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import densiflow

rows = np.loadtxt(
    Path(__file__).with_name("eruptions.csv"), delimiter=",", skiprows=1, usecols=(0, 1)
)
model = densiflow.fit(rows, seed=1)
grid = model.grid(size=200, ranges={"x0": (1.2, 5.5), "x1": (35, 100)})
panels = {"600 rows, and the fitted density": rows, "600 samples": model.sample(600, seed=1)}

figure, both = plt.subplots(1, 2, figsize=(9, 3), sharex=True, sharey=True, layout="constrained")
for axes, (title, points) in zip(both, panels.items(), strict=True):
    axes.contourf(*grid.axes, np.sqrt(grid.density.values.T), levels=12, cmap="Blues")
    axes.scatter(*points.T, s=4, color="#d9772b", linewidths=0)
    axes.set(title=title, xlabel="duration", xlim=(1.2, 5.5), ylim=(35, 100))
both[0].set_ylabel("wait")
figure.savefig(sys.argv[1], dpi=100)
