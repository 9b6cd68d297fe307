"""What `lexmab compare --json` prints. Programs rely on these keys."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lexmab_gym.common import checks
from lexmab_gym.common.checks import Floats
from lexmab_gym.decisions.verdict import Verdict
from lexmab_gym.instances.contexts.instance import ContextualInstance
from lexmab_gym.instances.drift import DriftingInstance
from lexmab_gym.instances.family import InstanceFamily
from lexmab_gym.instances.instance import Instance
from lexmab_gym.instances.problem import Problem
from lexmab_gym.results.optimality import optimal_recommendation_share
from lexmab_gym.results.result import Result
from lexmab_gym.results.scoreboard import Scoreboard
from lexmab_gym.stats.replications import estimate
from lexmab_gym.studies.comparison import Outcome
from lexmab_gym.studies.plan import Plan
from lexmab_gym.views.findings import shared_tolerance
from lexmab_gym.views.instance_table import objective_units


def comparison_json(outcome: Outcome, first_instance: Problem, plan: Plan) -> dict[str, Any]:
    """Each instance's results are under "suite". The first one's are at the top level too."""
    suite = [_scoreboard_json(board) for board in outcome.boards]
    if not suite:  # Every agent failed.
        suite = [{"instance": _problem_json(first_instance, []), "agents": [], "verdict": None}]
    return {
        **suite[0],
        "suite": suite,
        "regret": plan.kind,
        "delay": int(plan.delay),
        "out": str(outcome.folder),
        "failures": {name: f"{type(error).__name__}: {error}" for name, error in outcome.failures.items()},
    }


def _scoreboard_json(board: Scoreboard) -> dict[str, Any]:
    return {
        "instance": _problem_json(board.instance, board.results),
        "agents": [_agent_json(board, result) for result in board.results],
        "verdict": None if board.verdict is None else Verdict(board.verdict).to_dict(),
    }


def _problem_json(problem: Problem, results: Sequence[Result]) -> dict[str, Any]:
    """What is not the same in every run and round is null."""
    entries: dict[str, Any] = {
        "name": problem.name,
        "arms": problem.arm_names,
        "objectives": problem.objective_names,
        "means": None,
        "optimal_arms": None,
        "tolerance": shared_tolerance(problem, results),
        "minimized": problem.example.origin.minimized,
        "units": objective_units(problem.example),
        "noise": problem.noise,
        "noise_scale": None,
        "family": isinstance(problem, InstanceFamily),
        "changes": problem.changes,
    }
    if isinstance(problem, Instance):
        entries |= _truth_json(problem) | _contexts_and_log_json(problem)
    elif isinstance(problem, DriftingInstance):
        entries["phases"] = [_truth_json(phase) for phase in problem.phases]
    return dict(checks.plain(entries))


def _truth_json(instance: Instance) -> dict[str, Any]:
    return {
        "means": instance.average.means,
        "optimal_arms": instance.average.optimal_arms,
        "tolerance": instance.tolerance,
        "noise_scale": instance.noise_scale,
    }


def _contexts_and_log_json(instance: Instance) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    if isinstance(instance, ContextualInstance):
        entries["contexts"] = instance.n_contexts
        entries["features"] = instance.feature_names

    log = instance.origin.log
    if log is not None:
        samples = log.samples
        if samples is None:  # Every row has a value in every objective.
            samples = np.tile(log.rows[:, None], instance.n_objectives)
        entries["rows"] = log.rows
        entries["samples"] = samples
    return entries


def _agent_json(board: Scoreboard, result: Result) -> dict[str, Any]:
    regret = estimate(board.regret(result)[:, -1])
    return {
        "name": result.agent,
        "priors": result.priors,
        "parameters": result.parameters,
        "runs": len(result.runs),
        "regret": {
            "mean": _without_nan(regret.mean),
            "sd": _without_nan(regret.sd),
            "margin": _without_nan(regret.margin),
        },
        "optimal_share": result.optimal_share,
        "mean_rewards": result.mean_rewards.mean(axis=0).tolist(),
        "declares_priors": result.declares_priors,
        "leapt": result.leapt,
        "priors_from": result.priors_from,
        "recommendations": checks.plain(result.recommendations),
        "optimal_recommendation_share": optimal_recommendation_share(result),
    }


def _without_nan(values: Floats) -> list[float | None]:
    """JSON has no NaN, which is the spread of a single run."""
    return [None if math.isnan(value) else value for value in values.tolist()]
