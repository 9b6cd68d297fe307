"""The instances that several benchmarks share, and how they end."""

import sys

from lexmab_gym import Instance, make_agent, simulate
from lexmab_gym.studies.plan import generated

SETTINGS = {f"setting-{number}": Instance.named(f"setting-{number}") for number in range(1, 6)}
SPECS = {
    "gap 0.02": "random:n_arms=5,n_objectives=2,gap=0.02,ties=2",
    "gap 0.3": "random:n_arms=5,n_objectives=2,gap=0.3,ties=2",
    "50 arms": "random:n_arms=50,n_objectives=2,gap=0.1,ties=5",
    "4 objectives": "random:n_arms=10,n_objectives=4,gap=0.1,ties=[6,4,2]",
    "Gaussian": 'random:n_arms=10,n_objectives=3,gap=0.1,ties=[4,2],noise="gaussian"',
    "correlated": "random:n_arms=10,n_objectives=3,gap=0.1,ties=[4,2],correlation=0.8",
}
GENERATED = {name: generated(spec) for name, spec in SPECS.items()} | {"lexelim": Instance.named("lexelim")}
LONG = {name: Instance.named(name) for name in ("setting-2", "bar-setter", "stroke-trial")}


def wrong_pulls(agent, instance, runs, horizons=(100_000,)):
    """Runs by horizons."""
    print(agent, instance, file=sys.stderr)
    options = {"horizon": horizons[-1], "checkpoints": horizons, "runs": runs, "progress": False}
    result = simulate(instance, make_agent(agent, instance), **options)
    return result.checkpoints - result.pull_history[..., instance.optimal_arms].sum(axis=2)


def conclude(targets):
    for target, met in targets.items():
        print(f"{'met' if met else 'MISSED'}: {target}")
    sys.exit(not all(targets.values()))
