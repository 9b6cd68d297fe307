"""Measure the agents and write docs/leaderboard.md. It takes about a quarter of an hour on two cores."""

import functools
import sys
from pathlib import Path

import jinja2
from suite import GENERATED, LONG, SETTINGS

from lexmab_gym import make_agent, simulate
from lexmab_gym.common.text import Table, figure
from lexmab_gym.studies.lineup import parse_agent

HERE = Path(__file__).parent
PAIRS = [("kl-om-lex", "om-lex", 15), ("kl-nom-lex", "nom-lex", 10), ("lex-thompson", "pf-lex", 4)]
LEXICOGRAPHIC = [name for ours, papers, _ in PAIRS for name in (ours, papers)]
INFORMED = [name for ours, papers, _ in PAIRS[:2] for name in (ours, papers, f"{papers}:noise_scale=0.5")]
OTHERS = ["lex-thompson", "pf-lex", "pf-lex:noise_scale=0.5,epsilon=0.1", "lexelim-out", "lexelim-in"]
BASELINES = [
    "linear-ucb",
    "linear-ucb, by priority",
    "linear-thompson, by priority",
    "chebyshev-ucb",
    "pareto-ucb",
    "random",
]


@functools.cache
def run(name, instance, runs, horizon=100_000):
    print(name, instance, file=sys.stderr)
    spec = parse_agent(name.removesuffix(", by priority"))
    shaped = {"weights": [0.1**i for i in range(instance.n_objectives)]} if name.endswith("priority") else {}
    agent = make_agent(spec.algorithm, instance, **spec.parameters, **shaped)
    return simulate(instance, agent, horizon=horizon, runs=runs, checkpoints=[], progress=False)


def mean_regret(name, instance):
    """In the objectives that have any."""
    runs = 1000 if name in INFORMED or instance.n_arms == 3 else 100
    return run(name, instance, runs).regret()[:, -1].mean(axis=0)[instance.gaps().any(axis=0)]


def wrong_pulls(name, instance, runs, horizon):
    result = run(name, instance, runs, horizon)
    wrong = horizon - result.pulls[:, instance.optimal_arms].sum(axis=1)
    return f"{wrong.mean():,.0f} ({wrong.max():,})"


def table(instances, names, cell):
    rows = [[name, *(cell(name, instance) for instance in instances.values())] for name in names]
    return Table(["agent", *instances], rows, numeric=range(1, len(instances) + 1)).markdown()


def gains():
    rows = []
    for ours, papers, target in PAIRS:
        tighter = next(name for name in INFORMED + OTHERS if name.startswith(f"{papers}:"))
        for rival, goal in ((papers, str(target)), (tighter, "")):
            ratios = [(mean_regret(rival, each) / mean_regret(ours, each)).min() for each in SETTINGS.values()]
            rows.append([ours, rival, goal, *(f"{ratio:.1f}" for ratio in ratios)])
    return Table(["agent", "against", "target", *SETTINGS], rows, numeric=range(2, 8)).markdown()


tables = {
    "settings": table(
        SETTINGS, INFORMED + OTHERS + BASELINES, lambda *pair: " / ".join(map(figure, mean_regret(*pair)))
    ),
    "gains": gains(),
    "generated": table(
        GENERATED,
        LEXICOGRAPHIC + OTHERS[3:] + BASELINES[1:2] + BASELINES[3:4],
        lambda *pair: wrong_pulls(*pair, 100, 10**5),
    ),
    "long": table(LONG, LEXICOGRAPHIC, lambda *pair: wrong_pulls(*pair, 30, 10**7)),
}
page = jinja2.Template((HERE / "leaderboard.md.jinja").read_text("utf-8"), keep_trailing_newline=True).render(tables)
(HERE.parent / "docs" / "leaderboard.md").write_text(page, encoding="utf-8")
