"""Play many rounds in one step, by drawing only the sums of their rewards.

An agent's `skip_ahead` says for how many rounds it will choose as it just did, whatever the rewards. Nothing then
depends on the single rewards, and their sum is binomial or normal. So runs have exactly the usual distribution, though
not the usual pulls.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lexmab_gym.agents.kit.draws import Stream
from lexmab_gym.agents.kit.rule import ANY_ARM, Rule, no_record, no_skip_ahead
from lexmab_gym.agents.kit.tally import Tally, count_pulls
from lexmab_gym.common.checks import Bools, Floats, InputError, Ints
from lexmab_gym.common.compiling import compiled
from lexmab_gym.instances.instance import Instance
from lexmab_gym.instances.noise_kinds import BERNOULLI, GAUSSIAN
from lexmab_gym.running.compiled_loop import rounds_between_skip_attempts
from lexmab_gym.running.compiled_rewards import Step, deliver_successes

NORMAL_REACH = 13.0
"""No Gaussian reward lies further from its mean, in standard deviations, so an agent can tell what it will do.

NumPy makes a normal draw from 53-bit fractions, and its ziggurat then cannot go beyond 12.3. That holds for ordinary
runs too. An ideal normal goes beyond 13 about once in 1e38 draws.
"""


class Distributions(NamedTuple):
    """Those of the rewards of a plain instance, as compiled code reads them."""

    means: Floats
    scales: Floats
    """Both are arms by objectives."""
    is_bernoulli: Bools
    """For each objective. The others are Gaussian."""
    limits: Floats
    """The lowest and the highest rewards, as two rows."""


def rule_can_leap(rule: Rule, instance: Instance) -> bool:
    """The agent must be able to tell what it will do, and all that it keeps of the rewards must follow from sums."""
    if rule.skip_ahead is no_skip_ahead or not has_known_sums(instance):
        return False
    return rule.record is no_record or (rule.ignores_order and instance.noise == BERNOULLI)


def has_known_sums(instance: Instance) -> bool:
    """Whether the objectives are independent, and each is Bernoulli or Gaussian."""
    if instance.has_contexts or instance.noise == "replay":
        return False
    correlation = instance.correlation
    is_independent = correlation is None or np.array_equal(correlation, np.eye(instance.n_objectives))
    return is_independent and all(kind.name in (BERNOULLI, GAUSSIAN) for kind in instance.noise_kinds)


def distributions_of(instance: Instance) -> Distributions:
    means = instance.means.copy()
    scales = np.broadcast_to(instance.noise_scale, means.shape).copy()
    is_bernoulli = np.array([kind.name == BERNOULLI for kind in instance.noise_kinds])
    lowest = np.where(is_bernoulli, 0.0, (means - NORMAL_REACH * scales).min(axis=0))
    highest = np.where(is_bernoulli, 1.0, (means + NORMAL_REACH * scales).max(axis=0))
    return Distributions(means, scales, is_bernoulli, np.stack([lowest, highest]))


def refuse_imprecise_sums(rewards: Distributions, horizon: int) -> None:
    """A sum's rounding error grows with the horizon. Once it exceeds a reward's noise, it can decide the pulls."""
    rounding_errors = np.abs(rewards.means) * horizon * np.finfo(float).eps
    is_noisy = ~rewards.is_bernoulli & (rewards.scales > 0)
    is_imprecise = is_noisy & (rounding_errors > rewards.scales)
    if is_imprecise.any():
        mean = rewards.means[is_imprecise][0]
        scale = rewards.scales[is_imprecise][0]
        raise InputError(
            f"In a sum of {horizon:,} rewards of mean {mean:g}, rounding would drown their noise of {scale:g}, so "
            "leaps cannot be exact. Subtract a constant from that objective's means, or shorten the horizon."
        )


@compiled
def _successes(rng: np.random.Generator, n_trials: int, chance: float) -> int:
    if n_trials == 1:  # This is much quicker.
        return 1 if rng.random() < chance else 0
    return int(rng.binomial(n_trials, chance))


@compiled
def _pull(
    record_repeats: Step,
    tally: Tally,
    state: Any,
    rewards: Distributions,
    rng: np.random.Generator,
    arm: int,
    n_pulls: int,
) -> None:
    for i in range(len(rewards.is_bernoulli)):
        mean = rewards.means[arm, i]
        if rewards.is_bernoulli[i]:
            deliver_successes(record_repeats, tally, state, arm, i, _successes(rng, n_pulls, mean), n_pulls)
        else:
            tally.sums[arm, i] += n_pulls * mean + math.sqrt(n_pulls) * rewards.scales[arm, i] * rng.standard_normal()
    count_pulls(tally, arm, n_pulls)


def leaping_player(
    select: Step, update: Step, record: Step, record_repeats: Step, skip_ahead: Step, options: Step
) -> Callable[..., None]:
    """As the players of compiled_loop.py, it returns a function for the engine to compile."""
    rounds_between_attempts = rounds_between_skip_attempts(record)

    def play_block(
        tally: Tally,
        state: Any,
        agent_stream: Stream,
        rng: np.random.Generator,
        arms: Ints,
        rewards: Distributions,
        last_round: int,
        max_steps: int,
    ) -> None:
        """Play until the tally has `last_round` rounds, but for at most `max_steps` leaps or single rounds."""
        next_attempt = 0  # The round at which the agent is next asked for a promise.
        for _ in range(max_steps):
            rounds_left = last_round - tally.rounds[0]
            if rounds_left == 0:
                return

            arm = select(tally, state, agent_stream)
            repeated_arm = ANY_ARM
            promised = 0
            if tally.rounds[0] >= next_attempt:
                repeated_arm, promised = skip_ahead(tally, state, arm, rewards.limits)
                if promised == 0:
                    next_attempt = tally.rounds[0] + rounds_between_attempts
            n_rounds = max(min(promised, rounds_left), 1)

            if repeated_arm != ANY_ARM or n_rounds == 1:
                _pull(record_repeats, tally, state, rewards, rng, arm, n_rounds)
            else:
                # This round's arm is chosen. The others' counts are multinomial, which is one binomial after another.
                undivided = n_rounds - 1
                n_options = options(tally, state, arms)
                for position in range(n_options):
                    n_pulls = _successes(rng, undivided, 1 / (n_options - position))
                    undivided -= n_pulls
                    if arms[position] == arm:
                        n_pulls += 1
                    if n_pulls > 0:
                        _pull(record_repeats, tally, state, rewards, rng, arms[position], n_pulls)
            update(tally, state, arm)

    return play_block
