"""What `lexmab compare` says around its tables."""

from lexmab_gym.instances.noise_kinds import BERNOULLI
from lexmab_gym.instances.problem import Problem
from lexmab_gym.results.scoreboard import Scoreboard
from lexmab_gym.views.run_counts import runs_and_rounds


def instance_heading(instance: Problem) -> str:
    return f"{instance.name}: {instance.about()}"


def regret_heading(board: Scoreboard) -> str:
    has_intervals = len(board.results[0].runs) > 1
    statistic = "mean ± 95% interval" if has_intervals else "mean"
    return f"{board.instance.name}: {board.kind} regret, {statistic} over {runs_and_rounds(board)}"


def priors_note(problem: Problem) -> str | None:
    """Why the priors in a regret table differ from the user's own figures. None if no objective is minimized."""
    example = problem.example
    conversions = []
    for kind, is_minimized in zip(example.noise_kinds, example.origin.minimized, strict=True):
        if is_minimized:
            conversions.append("1 minus the rate" if kind.name == BERNOULLI else "negated")
    if not conversions:
        return None
    conversion = " or ".join(dict.fromkeys(conversions))
    return f"Means told beforehand are rewards: {conversion} where lower is better."


def reuse_note(n_reused: int, n_computed: int) -> str:
    return f"Reused {n_reused:,} stored runs; {n_computed:,} were new."
