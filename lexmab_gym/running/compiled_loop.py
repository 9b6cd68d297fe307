"""The rounds of a run, as compiled code plays them.

A round has four steps: the agent selects an arm, the arm's reward is made from that round's noise, the reward is added
to the agent's tally, and the agent updates its state. These are the steps of `act`, `env.step` and `observe`, by the
same functions and on the same random numbers, so both ways give the same pulls.

Each `*_player` takes an agent's functions (see `Rule`) and returns `play_block`, for the engine to compile. Numba takes
what `play_block` closes over as constants, so an agent pays nothing for the branches that it does not need.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lexmab_gym.agents.kit.draws import Stream, draws_made, fill_uniform
from lexmab_gym.agents.kit.rule import ANY_ARM, Rule, no_record, no_skip_ahead
from lexmab_gym.agents.kit.tally import Tally, count_pulls
from lexmab_gym.common.checks import Floats, Ints
from lexmab_gym.common.compiling import compiled
from lexmab_gym.running.compiled_rewards import Step, bernoulli_reward, count_successes, deliver_successes

# When an agent cannot skip ahead, so many rounds are played before it is asked again. It changes no pull. A judgement:
# asking often costs time, and asking seldom plays rounds that could have been skipped.
_ROUNDS_BETWEEN_SKIP_ATTEMPTS = 64


def rounds_between_skip_attempts(record: Step) -> int:
    """A round that records each reward costs more than the question, so such an agent is always asked."""
    return _ROUNDS_BETWEEN_SKIP_ATTEMPTS if record is no_record else 1


class Pending(NamedTuple):
    """The pulls whose rewards are still on their way, in a ring as long as the delay.

    It need not hold the rewards. Those follow from the arm and the round's noise, which is drawn when they arrive.
    """

    arms: Ints
    counts: Ints
    """How often each arm is in the ring."""
    oldest: Ints
    """The place in the ring of the pull that arrives next, as an array of length 1."""
    is_full: Ints
    """1 once the first choices have filled the ring, as an array of length 1."""


def new_pending(delay: int, n_arms: int) -> Pending:
    return Pending(*(np.zeros(length, np.int64) for length in (delay, n_arms, 1, 1)))


@compiled
def _exchange(pending: Pending, arm: Any) -> Any:
    """Put a new pull in the ring, and return the arm whose reward arrives now."""
    place = pending.oldest[0]
    arrived = pending.arms[place]
    pending.arms[place] = arm
    pending.counts[arm] += 1
    pending.counts[arrived] -= 1
    pending.oldest[0] = place + 1 if place + 1 < len(pending.arms) else 0
    return np.uint64(arrived)


def block_player(*steps: Step) -> Callable[..., None]:
    """The loop for an instance without contexts. `steps` are those of `_player`."""
    return _player(*steps, is_delayed=False)


def delayed_player(*steps: Step) -> Callable[..., None]:
    """The same with delay. The first choices fill `pending`. From then on, each choice is followed by one reward."""
    return _player(*steps, is_delayed=True)


def _player(
    select: Step,
    update: Step,
    record: Step,
    record_repeats: Step,
    skip_ahead: Step,
    reward_of: Step,
    *,
    is_delayed: bool,
) -> Callable[..., None]:
    can_skip_ahead = skip_ahead is not no_skip_ahead
    ignores_order = Rule(select, update, record, record_repeats).ignores_order
    delivers_at_once = can_skip_ahead and ignores_order and reward_of is bernoulli_reward
    rounds_between_attempts = rounds_between_skip_attempts(record)

    def play_block(
        tally: Tally,
        state: Any,
        agent_stream: Stream,
        pending: Pending,
        reward_limits: Floats,
        checkpoints: Ints,
        pulls: Ints,
        environment_stream: Stream,
        draws_noise: bool,
        reward_inputs: Any,
        noise: Floats,
        rounds: int,
    ) -> None:
        """Play the run's next `rounds` rounds, and copy the pull counts into `pulls` at each checkpoint.

        With `draws_noise`, `noise` is scratch space, to be filled from `environment_stream`. Otherwise it has a row
        for each of the rounds already. The tally is the run's clock, so rounds and checkpoints count observed rewards.
        Without delay, `pending` is None.
        """
        if is_delayed and not pending.is_full[0]:
            for place in range(len(pending.arms)):
                pending.arms[place] = select(tally, state, agent_stream)
                pending.counts[pending.arms[place]] += 1
            pending.is_full[0] = 1

        n_objectives = tally.sums.shape[1]
        played = 0
        next_checkpoint = 0
        while played < rounds:
            # A block is played in stretches. One ends with the block, at a checkpoint, or where the noise runs out.
            while checkpoints[next_checkpoint] <= tally.rounds[0]:
                next_checkpoint += 1
            until_checkpoint = checkpoints[next_checkpoint] - tally.rounds[0]
            stretch = min(rounds - played, until_checkpoint, len(noise))

            row = played
            if draws_noise:
                row = 0
                fill_uniform(environment_stream, noise, stretch)
            end = row + stretch
            next_attempt = row  # The row at which the agent is next asked for a promise.
            next_update = row  # The row up to which it has promised that `update` can wait.

            while row < end:
                earlier_draws = draws_made(agent_stream)
                choice = select(tally, state, agent_stream)
                n_rounds = 1

                if can_skip_ahead and row >= next_attempt:
                    repeated_arm, promised = skip_ahead(tally, state, choice, reward_limits)
                    if is_delayed and (repeated_arm == ANY_ARM or pending.counts[choice] < len(pending.arms)):
                        promised = 0  # The promise does not allow for the rewards of other arms.
                    promised = min(promised, end - row)
                    next_attempt = row + (promised if promised > 0 else rounds_between_attempts)
                    next_update = row + promised
                    # If `select` draws, it must still be called in each round, to keep the agent's random numbers.
                    if promised > 0 and repeated_arm != ANY_ARM and draws_made(agent_stream) == earlier_draws:
                        n_rounds = promised

                # The indices are unsigned, which spares Numba its test for negative ones.
                arm = _exchange(pending, choice) if is_delayed else np.uint64(choice)
                if delivers_at_once and n_rounds > 1:
                    for i in range(n_objectives):
                        successes = count_successes(reward_inputs, arm, noise, row, n_rounds, i)
                        deliver_successes(record_repeats, tally, state, arm, i, successes, n_rounds)
                else:
                    for t in range(row, row + n_rounds):
                        for i in range(n_objectives):
                            reward = reward_of(reward_inputs, arm, noise, np.uint64(t), i)
                            tally.sums[arm, i] += reward
                            record(tally, state, arm, i, reward)
                count_pulls(tally, arm, n_rounds)

                row += n_rounds
                if row >= next_update:
                    update(tally, state, arm)
            played += stretch

            if tally.rounds[0] == checkpoints[next_checkpoint]:
                for a in range(len(tally.counts)):
                    pulls[next_checkpoint, a] = tally.counts[a]
                    if is_delayed:
                        pulls[next_checkpoint, a] += pending.counts[a]

    return play_block


def contextual_player(select: Step, update: Step, record: Step, look: Step, reward_of: Step) -> Callable[..., None]:
    """The loop for an instance with contexts. It never skips ahead, and leaves the checkpoints to the engine."""

    def play_block(
        tally: Tally,
        state: Any,
        agent_stream: Stream,
        reward_inputs: Any,
        features: Floats,
        measures: Floats,
        sums: Floats,
        contexts: Ints,
        noise: Floats,
    ) -> None:
        """Play a round for each of `contexts`, and add each pull's row of `measures` to `sums`."""
        n_arms, n_objectives = tally.sums.shape
        for t in range(len(contexts)):
            look(state, features, contexts[t])
            arm = select(tally, state, agent_stream)
            cell = contexts[t] * n_arms + arm
            for i in range(n_objectives):
                reward = reward_of(reward_inputs, cell, noise, t, i)
                tally.sums[arm, i] += reward
                record(tally, state, arm, i, reward)
            count_pulls(tally, arm, 1)
            update(tally, state, arm)
            for measure in range(len(sums)):
                sums[measure] += measures[cell, measure]

    return play_block
