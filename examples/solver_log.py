"""Write solvers.csv, a made-up log of four solvers on the same 500 problems, and replay it."""

import numpy as np
import pandas as pd

from lexmab_gym import Instance, make_agent, simulate

rng = np.random.default_rng(0)
difficulty = rng.random(500)
# The share of problems that each solver can do, and its typical time in seconds.
solvers = {"exact": (0.97, 40), "hybrid": (0.95, 12), "greedy": (0.70, 2), "annealing": (0.94, 25)}
pd.concat(
    pd.DataFrame(
        {
            "problem": np.arange(len(difficulty)),
            "size": (10 ** (1 + 3 * difficulty)).round(),
            "kind": np.where(difficulty < 0.65, "packing", "routing"),
            "solver": name,
            "status": np.where(difficulty < reach, "solved", "timeout"),
            "seconds": (typical * (0.5 + difficulty) * rng.lognormal(0, 0.4, len(difficulty))).round(2),
        }
    )
    for name, (reach, typical) in solvers.items()
).to_csv("solvers.csv", index=False)

instance = Instance.from_log(
    "solvers.csv", arm="solver", objectives=["status=solved", "min:seconds"], tolerance=[0.08, 0]
)
print("Best:", [instance.arm_names[arm] for arm in instance.optimal_arms])
for name in ("lex-imed", "random"):
    result = simulate(instance, make_agent(name, instance), horizon=2_000, runs=100)
    print(f"{name} gives the best solver {result.optimal_share:.0%} of 2,000 problems")
