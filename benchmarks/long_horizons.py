"""Regret out to ten billion rounds, with leaps, and a search for runs that `lex-imed` loses.

Prints the tables of docs/guides/long-horizons.md, and writes docs/images/long-horizons.png.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from suite import SETTINGS

from lexmab_gym import Instance, simulate
from lexmab_gym.common.text import Table

PICTURE = Path(__file__).parent.parent / "docs" / "images" / "long-horizons.png"
HORIZON = 10**10
CHECKPOINTS = np.geomspace(100, HORIZON, 33).round().astype(np.int64)
DECADES = [10**power for power in range(5, 11)]

BOUNDED = ("om-lex", "nom-lex")
OURS = ("kl-om-lex", "kl-nom-lex", "lex-imed")
RUNS = 1000
RUNS_IN_SEARCH = 20_000

# Setting 1, and two instances that differ from it in one mean, by just enough to change the optimal arm.
NEIGHBOURS = {
    "setting 1": [[0.5, 0.5], [0.5, 0.4], [0.4, 0.9]],
    "arm 2 at 0.46": [[0.5, 0.5], [0.5, 0.4], [0.46, 0.9]],
    "arm 1 at 0.56": [[0.5, 0.5], [0.56, 0.4], [0.4, 0.9]],
}
TOLERANCE = [0.05, 0]


def leap(agent, instance, runs):
    print(agent, instance, file=sys.stderr)
    result = simulate(instance, agent, horizon=HORIZON, runs=runs, checkpoints=CHECKPOINTS, leap=True, progress=False)
    assert result.leapt
    return result


def wrong_pulls(result):
    """Runs by checkpoints."""
    return result.checkpoints - result.pull_history[..., result.instance.optimal_arms].sum(axis=2)


def at(values, rounds):
    """The columns for these rounds."""
    return values[..., np.searchsorted(CHECKPOINTS, rounds)]


def print_table(header, rows):
    print(Table(header, rows, range(1, len(header))).markdown(), end="\n\n")


def bounded_regret():
    """Priority-based regret, summed over the objectives."""
    rows = []
    for name, instance in SETTINGS.items():
        for agent in BOUNDED:
            regret = leap(agent, instance, RUNS).regret().sum(axis=2)
            means = at(regret, [10**5, 10**7, HORIZON]).mean(axis=0)
            n_growing = np.sum(at(regret, HORIZON) > at(regret, 10**7))
            rows.append([f"{agent} on {name}", *(f"{mean:,.0f}" for mean in means), str(n_growing)])
    print_table(["agent", "1e5 rounds", "1e7", "1e10", "runs that gain any after 1e7"], rows)


def growth(panel):
    rows = []
    for agent in (*BOUNDED, *OURS):
        means = wrong_pulls(leap(agent, SETTINGS["setting-1"], RUNS)).mean(axis=0)
        panel.plot(CHECKPOINTS, means, label=agent, linestyle="--" if agent in BOUNDED else "-")
        per_log = (at(means, HORIZON) - at(means, 10**7)) / np.log(HORIZON / 10**7)
        if agent in OURS:
            rows.append([agent, *(f"{mean:,.0f}" for mean in at(means, [10**5, 10**7, HORIZON])), f"{per_log:.1f}"])
    print_table(["agent", "1e5 rounds", "1e7", "1e10", "for each unit of ln T, after 1e7"], rows)
    panel.set(xscale="log", yscale="log", xlabel="round", ylabel="pulls of a wrong arm")
    panel.set_title(f"Setting 1: the mean of {RUNS:,} runs")
    panel.set_ylim(bottom=10)
    panel.legend(loc="lower right", ncols=2)


def lost_runs(panel):
    """A run is lost at round T if more than half of its pulls so far were wrong."""
    rows = []
    for name, means in NEIGHBOURS.items():
        wrong = wrong_pulls(leap("lex-imed", Instance(means, tolerance=TOLERANCE), RUNS_IN_SEARCH))
        n_lost = (wrong > CHECKPOINTS / 2).sum(axis=0)
        panel.plot(CHECKPOINTS[n_lost > 0], n_lost[n_lost > 0] / RUNS_IN_SEARCH, marker=".", label=name)
        final = wrong[:, -1]
        figures = [*at(n_lost, DECADES), np.median(final), final.mean(), final.max()]
        rows.append([name, *(f"{figure:,.0f}" for figure in figures)])
    print_table(["instance", "lost at 1e5", "1e6", "1e7", "1e8", "1e9", "1e10", "median", "mean", "worst"], rows)
    panel.set(xscale="log", yscale="log", xlabel="round", ylabel="share of runs that are lost")
    panel.set_title(f"lex-imed: {RUNS_IN_SEARCH:,} runs on each instance")
    panel.legend()


def main():
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    bounded_regret()
    growth(left)
    lost_runs(right)
    figure.savefig(PICTURE, dpi=110)


if __name__ == "__main__":
    main()
