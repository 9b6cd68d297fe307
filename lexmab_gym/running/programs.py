"""Join an agent's rule to one of the compiled loops, with the arguments that the loop takes."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lexmab_gym.agents.kit.draws import stream_of
from lexmab_gym.agents.kit.rule import CompiledParts
from lexmab_gym.common.checks import Ints
from lexmab_gym.common.compiling import Compilation, machine_code, missing_from_cache, padded
from lexmab_gym.instances.contexts.instance import ContextualInstance
from lexmab_gym.instances.instance import Instance
from lexmab_gym.instances.problem import Played
from lexmab_gym.instances.rewards import RewardSource, environment_rng
from lexmab_gym.running.compiled_loop import Pending, block_player, contextual_player, delayed_player, new_pending
from lexmab_gym.running.compiled_rewards import Step, reward_inputs, reward_step
from lexmab_gym.running.leaping import Distributions, distributions_of, leaping_player


class Program(NamedTuple):
    """A `play_block` of compiled_loop.py or leaping.py for one agent, and what it is called with."""

    player: Callable[..., Callable[..., None]]
    steps: tuple[Step, ...]
    """The agent's functions, from which `player` makes `play_block`."""
    run_arguments: tuple[Any, ...]
    """The first arguments of `play_block`, which are the same throughout a run."""
    example_block_arguments: tuple[Any, ...]
    """Examples of the rest. Every call must pass exactly these types: compiled code does not check them."""

    def compile(self) -> Callable[..., None]:
        """Returns `play_block` with the run's arguments filled in. It is compiled once, and then cached."""
        examples = (*self.run_arguments, *self.example_block_arguments)
        play_block = machine_code(self.player, self.steps, *examples, frees_gil=True)
        return functools.partial(play_block, *self.run_arguments)

    def missing_from_cache(self) -> Compilation | None:
        examples = (*self.run_arguments, *self.example_block_arguments)
        return missing_from_cache(self.player, self.steps, *examples, frees_gil=True)


def plain_program(
    instance: Played,
    parts: CompiledParts,
    rng: np.random.Generator,
    pending: Pending | None,
    checkpoints: Ints,
    pulls: Ints,
) -> Program:
    rule = parts.rule
    source = instance.reward_source()
    reward_limits = instance.reward_range.T.copy()
    environment_stream = padded(stream_of(rng.bit_generator))
    example_noise = np.zeros((0, 0))
    example_rounds = 0
    return Program(
        player=block_player if pending is None else delayed_player,
        steps=(rule.select, rule.update, rule.record, rule.record_repeats, rule.skip_ahead, reward_step(source.model)),
        run_arguments=(
            parts.tally,
            parts.state,
            parts.rng,
            pending,
            reward_limits,
            checkpoints,
            pulls,
            environment_stream,
            loop_draws_noise(source),
        ),
        example_block_arguments=(reward_inputs(source.model), example_noise, example_rounds),
    )


def leaping_program(parts: CompiledParts, rng: np.random.Generator, example_rewards: Distributions) -> Program:
    rule = parts.rule
    scratch_arms = padded(np.zeros_like(parts.tally.counts))
    example_last_round = 0
    example_max_steps = 0
    return Program(
        player=leaping_player,
        steps=(rule.select, rule.update, rule.record, rule.record_repeats, rule.skip_ahead, rule.options),
        run_arguments=(parts.tally, parts.state, parts.rng, rng, scratch_arms),
        example_block_arguments=(example_rewards, example_last_round, example_max_steps),
    )


def contextual_program(instance: ContextualInstance, parts: CompiledParts) -> Program:
    rule = parts.rule
    model = instance.reward_source().model
    example_measures = np.zeros((0, 0))
    example_sums = np.zeros(0)
    example_contexts = np.zeros(0, np.int64)
    example_noise = np.zeros((0, 0))
    return Program(
        player=contextual_player,
        steps=(rule.select, rule.update, rule.record, rule.look, reward_step(model)),
        run_arguments=(parts.tally, parts.state, parts.rng, reward_inputs(model), instance.features),
        example_block_arguments=(example_measures, example_sums, example_contexts, example_noise),
    )


def loop_draws_noise(source: RewardSource) -> bool:
    """The compiled loop draws uniform noise itself, a little at a time, which is quicker. NumPy draws any other."""
    return not source.kinds


def example_program(instance: Instance, parts: CompiledParts, *, is_delayed: bool, leaps: bool) -> Program:
    """One with the machine code that such runs need. It is not for playing."""
    if isinstance(instance, ContextualInstance):
        return contextual_program(instance, parts)
    rng = environment_rng(0)
    if leaps:
        return leaping_program(parts, rng, distributions_of(instance))
    pending = new_pending(delay=1, n_arms=instance.n_arms) if is_delayed else None
    return plain_program(instance, parts, rng, pending, np.zeros(0, np.int64), np.zeros((0, 0), np.int64))
