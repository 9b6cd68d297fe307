"""Define an agent, sweep it against three of ours, and write a figure and a table for a paper."""

from pathlib import Path

import numpy as np

import lexmab_gym
from lexmab_gym import Instance
from lexmab_gym.agents import compiled_agent


@compiled_agent
def LexUCB(counts, means, t, rng, tolerance, alpha=0.5):
    """Puts upper confidence bounds through the tolerance rule."""
    upper = means + np.sqrt(alpha * np.log(t) / counts).reshape(-1, 1)
    arms = np.arange(len(counts))
    for i in range(means.shape[1] - 1):
        arms = arms[upper[arms, i] >= upper[arms, i].max() - tolerance[i]]
    return arms[upper[arms, -1].argmax()]


if __name__ == "__main__":
    results = lexmab_gym.compare(
        {gap: Instance.random(10, 2, gap=gap, ties=3, seed=0) for gap in (0.05, 0.1, 0.2)},
        {
            "LexUCB (ours)": LexUCB,
            "lex-imed": "lex-imed",
            "PF-LEX": "pf-lex:epsilon=0.1",
            "linear UCB": "linear-ucb:weights=[1,0.1]",
        },
        horizon=50_000,
        runs=20,
        out="results/sweep",  # Run it again with more runs or agents, and only those are computed.
    )
    print(results)
    results.plot(xlabel="gap").savefig("sweep.pdf")
    Path("sweep.tex").write_text(results.to_latex(label="tab:sweep"), encoding="utf-8")
