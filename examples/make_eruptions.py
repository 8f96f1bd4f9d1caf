"""Writes eruptions.csv: an invented geyser, with short and long eruptions."""

from pathlib import Path

import numpy as np

rng = np.random.default_rng(7)
long = rng.random(600) < 0.62
duration = np.where(long, 5.2 - rng.gamma(6, 0.15, 600), 1.5 + rng.gamma(4, 0.14, 600))
wait = np.where(long, 56 + 5.5 * duration, 41 + 6.5 * duration) + rng.normal(0, 5, 600)
kinds = np.where(long, "long", "short")
rows = (f"{d:.3f},{w:.2f},{kind}\n" for d, w, kind in zip(duration, wait, kinds, strict=True))
Path(__file__).with_name("eruptions.csv").write_text("duration,wait,kind\n" + "".join(rows))
