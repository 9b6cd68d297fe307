"""Decide which agents leap, and tell the user about the others before their runs start."""

from collections.abc import Sequence
from typing import NamedTuple

from lexmab_gym.agents.kit.rule import no_skip_ahead
from lexmab_gym.common import checks
from lexmab_gym.common.text import listed
from lexmab_gym.instances.family import InstanceFamily
from lexmab_gym.instances.problem import Problem
from lexmab_gym.running.engine import fresh_copy, is_compiled
from lexmab_gym.running.leaping import has_known_sums, rule_can_leap
from lexmab_gym.running.wrapped import WrappedEnv

_LONG_WAIT = 10**9
"""In rounds, over all an agent's runs. A judgement: played one by one, so many take minutes."""


class NonLeaper(NamedTuple):
    """An agent that was asked to leap, and cannot."""

    name: str
    obstacle: str


def leap_obstacle(problem: Problem, agent: object, delay: int, env: WrappedEnv | None) -> str | None:
    """Why the agent cannot leap here, or None if it can. A family is judged by its first few instances."""
    if delay:
        return "rewards are delayed"
    if env is not None:
        return "the environment is wrapped"
    if problem.has_contexts:
        return "the instance has contexts"

    played = problem.probes() if isinstance(problem, InstanceFamily) else [problem]
    phases = [phase for instance in played for phase in instance.phases]
    if not all(has_known_sums(phase) for phase in phases):
        return "the rewards are not independent Bernoulli or Gaussian draws"

    rule = agent.compiled_parts().rule if is_compiled(agent) else None
    if rule is None or rule.skip_ahead is no_skip_ahead:
        return "no choice is known ahead of its round"
    if not all(rule_can_leap(rule, phase) for phase in phases):
        return "the sums of these rewards are not enough to go by"
    if fresh_copy(agent, seed=0).has_observed():
        return "a run starts with rewards already observed"
    return None


def non_leaper_notes(non_leapers: Sequence[NonLeaper]) -> list[str]:
    """A sentence for each obstacle."""
    names_by_obstacle: dict[str, list[str]] = {}
    for name, obstacle in dict.fromkeys(non_leapers):
        names_by_obstacle.setdefault(obstacle, []).append(name)
    return [
        f"{listed(names)} will play every round, without leaps, because {obstacle}."
        for obstacle, names in names_by_obstacle.items()
    ]


def warn_of_long_wait(non_leapers: Sequence[NonLeaper], n_rounds: int) -> None:
    """A result says whether it leapt, but this one would be long in coming. `n_rounds` are those of one agent."""
    if n_rounds >= _LONG_WAIT:
        for note in non_leaper_notes(non_leapers):
            checks.warn(note)
