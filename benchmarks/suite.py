"""The instances that several benchmarks share, and how they end."""

import sys

from lexmab_gym import Instance, make_agent, simulate

SETTINGS = {f"setting-{number}": Instance.named(f"setting-{number}") for number in range(1, 6)}
GENERATED = {
    "gap 0.02": Instance.random(5, 2, gap=0.02, ties=2, seed=0),
    "gap 0.3": Instance.random(5, 2, gap=0.3, ties=2, seed=0),
    "50 arms": Instance.random(50, 2, gap=0.1, ties=5, seed=0),
    "4 objectives": Instance.random(10, 4, gap=0.1, ties=[6, 4, 2], seed=0),
    "Gaussian": Instance.random(10, 3, gap=0.1, ties=[4, 2], seed=0, noise="gaussian"),
    "correlated": Instance.random(10, 3, gap=0.1, ties=[4, 2], seed=0, correlation=0.8),
    "lexelim": Instance.named("lexelim"),
}
LONG = {
    "setting-2": SETTINGS["setting-2"],
    "bar-setter": Instance([[0.6, 0.1], [0.58, 0.5], [0.53, 0.9]], tolerance=[0.05, 0]),
    "stroke-trial": Instance.named("stroke-trial"),
}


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
