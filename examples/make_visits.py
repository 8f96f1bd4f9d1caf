"""Writes visits.csv: invented patients' visits to a clinic, with one wrong weight."""

from pathlib import Path

import numpy as np

rng = np.random.default_rng(3)
lines = ["patient_id,sex,height_cm,seen,visit,weight_kg"]
for patient in rng.choice(9000, 150, replace=False) + 1000:
    sex = rng.choice(["f", "m"])
    height = rng.normal(165 if sex == "f" else 178, 6)
    weight = rng.normal(25, 3) * (height / 100) ** 2
    seen = np.datetime64("2025-01-06") + rng.integers(200)
    for visit in range(1, rng.integers(3, 9)):
        mistake = 18 * (len(lines) == 301)
        lines.append(f"P-{patient},{sex},{height:.0f},{seen},{visit},{weight + mistake:.1f}")
        seen, weight = seen + 7 * rng.integers(3, 7), weight + rng.normal(-0.3, 0.7)
Path(__file__).with_name("visits.csv").write_text("\n".join(lines) + "\n")
