"""How often a 90% band for a 99% quantile holds the truth, in 100 tables of 200 rows.

python -m benchmarks.bands
"""

import numpy as np
from scipy import stats

import densiflow

TABLES, ROWS, REPLICATES, LEVEL = 100, 200, 40, 0.99
LAWS = {
    "normal": stats.norm(),
    "exponential": stats.expon(),
    "log-normal": stats.lognorm(1),
    "Student, 3 degrees": stats.t(3),
    "Pareto, index 0.4": stats.genpareto(0.4),
}

if __name__ == "__main__":
    print("| Law | Tables covered | Median width, over the quantile |")
    for name, law in LAWS.items():
        truth, ends = law.ppf(LEVEL), []
        for seed in range(1000, 1000 + TABLES):
            model = densiflow.fit(law.rvs(ROWS, random_state=seed), replicates=REPLICATES)
            answer = model.quantile("x0", LEVEL, band=0.9)
            ends.append((answer.lower[0], answer.upper[0]))
        lower, upper = np.transpose(ends)
        covered = ((lower <= truth) & (truth <= upper)).sum()
        print(f"| {name} | {covered} | {np.median(upper - lower) / truth:.2f} |", flush=True)
