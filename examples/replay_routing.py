"""What would a router have spent and scored on a table of prompts that every model answered?

The table has a row for each prompt, and the columns MODEL|quality and MODEL|dollars. Give its path as the argument.
"""

import sys

import numpy as np
import pandas as pd

from lexmab_gym import Router

table = pd.read_csv(sys.argv[1])
models = [title.removesuffix("|quality") for title in table if title.endswith("|quality")]
outcomes = np.array([table[[f"{model}|quality", f"{model}|dollars"]] for model in models])


def routed(seed):
    """One pass in random order. The router sees only the answer of the model that it chose."""
    router, seen = Router(models, ["quality", "min:dollars"], tolerance=[0.02, 0], seed=seed), []
    for prompt in np.random.default_rng(seed).permutation(len(table)):
        model = router.choose().arm
        seen.append(outcomes[models.index(model), prompt])
        router.record(model, dict(zip(router.objectives, seen[-1], strict=True)))
    return np.mean(seen, axis=0)


means = outcomes.mean(axis=1)
policies = {
    "router, mean of 100 passes": np.mean([routed(seed) for seed in range(100)], axis=0),
    "equal split": means.mean(axis=0),
    "best quality alone": means[means[:, 0].argmax()],
}
for name, (quality, dollars) in policies.items():
    print(f"{name:<28} quality {quality:.4f}, ${1000 * dollars:.2f} for 1,000 prompts")
