"""One run of one agent. `play` chooses among four loops. The first three give the same pulls.

- The Gymnasium loop (gymnasium_loop.py) takes any agent and any wrappers, and defines what a run is.
- The compiled loop takes an agent with a compiled rule, on an instance without contexts.
- The contextual loop takes such an agent on an instance with contexts.
- The leaping loop (leaping.py) is played on request, and gives other pulls with the same distribution.

The compiled and the contextual loop play a block of rounds at a time: compiled_loop.py has the rounds, and pacing.py
the blocks' sizes.

A round's noise depends on the environment's seed alone, never on the arm. So all agents in a run meet common random
numbers, and the noise of many rounds can be drawn at once.
"""

import bisect
import copy
import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from lexmab_gym.agents.kit.bases.agent import Agent
from lexmab_gym.agents.kit.bases.bandit import BanditAgent
from lexmab_gym.agents.kit.bases.contextual import ContextualAgent
from lexmab_gym.agents.kit.bases.custom import ContextualCustomAgent, takes_context
from lexmab_gym.agents.kit.bases.informed import InformedAgent
from lexmab_gym.agents.kit.draws import stream_of
from lexmab_gym.agents.kit.rule import CompiledParts
from lexmab_gym.common import checks
from lexmab_gym.common.checks import Floats, InputError, Ints
from lexmab_gym.common.compiling import is_cached, machine_code, padded
from lexmab_gym.instances.contexts.instance import ContextualInstance, require_contexts
from lexmab_gym.instances.family import InstanceFamily
from lexmab_gym.instances.instance import Instance
from lexmab_gym.instances.problem import Played, Problem
from lexmab_gym.instances.rewards import RewardSource, context_rng, draw_contexts, environment_rng
from lexmab_gym.results.result import NO_RECOMMENDATION
from lexmab_gym.running.compiled_loop import Pending, block_player, contextual_player, delayed_player, new_pending
from lexmab_gym.running.compiled_rewards import Step, reward_step
from lexmab_gym.running.gymnasium_loop import play_in_gymnasium
from lexmab_gym.running.leaping import Distributions, distributions_of, leaping_player, rule_can_leap
from lexmab_gym.running.pacing import BlockPacer, ReportProgress
from lexmab_gym.running.run import Run
from lexmab_gym.running.wrapped import WrappedEnv

# These count random numbers, and change no pull. The first two cap a block, so that memory does not grow with the
# horizon. They are judgements between memory and the cost of a call; a round with contexts is slower, so needs fewer.
_MAX_DRAWS_PER_BLOCK = 2**18
_MAX_DRAWS_PER_CONTEXTUAL_BLOCK = 2**14
_DRAWS_IN_SCRATCH_SPACE = 2**11  # 16 kB, to stay in the processor's fastest cache.

_WORK_PER_LEAPING_BLOCK = 2**20  # Steps times arms times objectives. A judgement: it answers Ctrl-C within a second.


class RunOutcome(NamedTuple):
    """What a run gives beside its pull counts."""

    recommendation: int
    """The agent's last `recommend()`, or NO_RECOMMENDATION."""
    prior_is_ruled_out: bool
    """So that the caller can warn once for all runs."""


def play(run: Run, agent: Any, report_progress: ReportProgress) -> RunOutcome:
    """Run a fresh copy of the agent to the horizon, and fill in the run's arrays."""
    agent = fresh_copy(agent, run.agent_seed)
    if isinstance(agent, InformedAgent):
        agent.mute_prior_warning()

    if is_compiled(agent) and run.env is None:
        if takes_context(agent):  # This sizes its array for the features.
            agent.set_context(require_contexts(run.instance.example, type(agent).__name__).features[0])
        parts = agent.compiled_parts()
        if isinstance(run.instance, ContextualInstance):
            _contextual_loop(run.instance, run, parts, report_progress)
        elif run.leaps:
            _leaping_loop(run, parts, report_progress)
        else:
            _compiled_loop(run, parts, report_progress)
        agent.adopt(parts)
    else:
        play_in_gymnasium(run, agent, report_progress)

    # A prior that was right at first is bound to fail after a change, and the result says whose it is.
    is_ruled_out = isinstance(agent, InformedAgent) and not run.instance.changes and agent.prior_is_ruled_out()
    return RunOutcome(_recommendation(agent, run.instance.n_arms), is_ruled_out)


def _recommendation(agent: Any, n_arms: int) -> int:
    """An agent need not have a `recommend`, and one that chooses by the context has no single best arm."""
    if isinstance(agent, ContextualAgent) or takes_context(agent) or not hasattr(agent, "recommend"):
        return NO_RECOMMENDATION
    try:
        return checks.arm_index(agent.recommend(), n_arms)
    except Exception:  # A user's method of that name may mean something else, and must not cost the run.
        return NO_RECOMMENDATION


def fresh_copy(agent: Any, seed: int) -> Any:
    """A copy that has learnt nothing. The agent itself is left unchanged."""
    if isinstance(agent, Agent):
        return agent.fresh_copy(seed)
    fresh = copy.deepcopy(agent)
    fresh.reset(seed=seed)
    return fresh


def is_compiled(agent: object) -> TypeGuard[BanditAgent]:
    """Whether a compiled loop can stand in for the agent's `act` and `observe`. It cannot if either is overridden."""
    if not isinstance(agent, BanditAgent) or not agent.compiles:
        return False
    base = next(cls for cls in (ContextualAgent, ContextualCustomAgent, BanditAgent) if isinstance(agent, cls))
    inherits_act = getattr(agent.act, "__func__", None) is base.act
    inherits_observe = getattr(agent.observe, "__func__", None) is base.observe
    return inherits_act and inherits_observe


def can_leap(problem: Problem, agent: object, delay: int, env: WrappedEnv | None) -> bool:
    """Whether the leaping loop can play this agent here. A family is judged by its first few instances."""
    if delay or env is not None or not is_compiled(agent) or takes_context(agent) or problem.has_contexts:
        return False
    rule = agent.compiled_parts().rule
    played = problem.probes() if isinstance(problem, InstanceFamily) else [problem]
    return all(rule_can_leap(rule, phase) for instance in played for phase in instance.phases)


def needs_compiling(instance: Instance, agent: BanditAgent) -> bool:
    """Whether the agent's first run on such an instance would have to wait for Numba."""
    parts = agent.compiled_parts()
    if isinstance(instance, ContextualInstance):
        program = _contextual_program(instance, parts)
    else:
        empty = np.zeros(0, np.int64)
        pending = new_pending(delay=0, n_arms=instance.n_arms)
        program = _program(instance, parts, environment_rng(0), pending, checkpoints=empty, pulls=empty)
    return not program.is_cached()


def _compiled_loop(run: Run, parts: CompiledParts, report_progress: ReportProgress) -> None:
    """Its clock counts observed rewards, of which there are `delay` fewer than pulls."""
    instance = run.instance
    source = instance.reward_source()
    rng = environment_rng(run.environment_seed)
    pending = padded(new_pending(run.delay, instance.n_arms))
    n_early = int(run.checkpoints.searchsorted(run.delay, side="right"))  # The checkpoints before any reward.
    program = _program(instance, parts, rng, pending, run.checkpoints[n_early:] - run.delay, run.pulls[n_early:])
    play_block = program.compile()
    scratch_space = _noise_scratch_space(source)

    if run.delay:
        play_block(source.model, scratch_space, 0)  # This makes the first choices.
        report_progress(run.delay)
        for index, rounds in enumerate(run.checkpoints[:n_early].tolist()):
            run.pulls[index] = np.bincount(pending.arms[:rounds], minlength=instance.n_arms)

    work_per_round = instance.n_arms**2 * instance.n_objectives  # For an agent that compares every pair of arms.
    pacer = BlockPacer(work_per_round, _MAX_DRAWS_PER_BLOCK // source.draws_per_round, report_progress)
    n_observed = run.horizon - run.delay
    starts = [0, *(change for change in instance.changes if change < n_observed)]
    for phase, (start, end) in enumerate(itertools.pairwise([*starts, n_observed])):
        model = source.model.of_phase(phase, instance.n_arms) if instance.changes else source.model
        for rounds in pacer.blocks(end - start):
            noise = scratch_space if _loop_draws_noise(source) else source.draw_noise(rng, rounds)
            play_block(model, noise, rounds)


def _leaping_loop(run: Run, parts: CompiledParts, report_progress: ReportProgress) -> None:
    instance = run.instance
    if not all(rule_can_leap(parts.rule, phase) for phase in instance.phases):
        raise InputError(
            "This run's instance has correlated rewards, where the family's first ones have none. Leapt and ordinary "
            "runs are never mixed, so leave out leap."
        )
    phases = [distributions_of(phase) for phase in instance.phases]
    play_block = _leaping_program(parts, environment_rng(run.environment_seed), phases[0]).compile()
    max_steps = max(_WORK_PER_LEAPING_BLOCK // (instance.n_arms * instance.n_objectives), 1)

    played = 0
    for index, checkpoint in enumerate(run.checkpoints.tolist()):
        rewards = phases[bisect.bisect_right(instance.changes, played)]
        while played < checkpoint:
            play_block(rewards, checkpoint, max_steps)
            rounds = int(parts.tally.rounds[0]) - played
            report_progress(rounds)
            played += rounds
        run.pulls[index] = parts.tally.counts


def _contextual_loop(
    instance: ContextualInstance, run: Run, parts: CompiledParts, report_progress: ReportProgress
) -> None:
    source = instance.reward_source()
    rng = environment_rng(run.environment_seed)
    rng_for_contexts = context_rng(rng)
    play_block = _contextual_program(instance, parts).compile()
    sums = padded(np.zeros(run.sums.shape[1]))

    # For an agent that compares every pair of arms, and solves a regression for each arm.
    work_per_round = instance.n_arms * (instance.n_arms * instance.n_objectives + instance.n_features**3)
    max_block_size = max(_MAX_DRAWS_PER_CONTEXTUAL_BLOCK // source.draws_per_round, 1)
    pacer = BlockPacer(work_per_round, max_block_size, report_progress)

    for index, rounds_to_checkpoint in enumerate(run.rounds_between_checkpoints()):
        for rounds in pacer.blocks(rounds_to_checkpoint):
            contexts = draw_contexts(rng_for_contexts, instance.n_contexts, rounds)
            noise = source.draw_noise(rng, rounds)
            play_block(run.measures, sums, contexts, noise)
        run.pulls[index] = parts.tally.counts
        run.sums[index] = sums


class _Program(NamedTuple):
    """A `play_block` of compiled_loop.py for one agent, and what it is called with."""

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

    def is_cached(self) -> bool:
        return is_cached(self.player, self.steps, *self.run_arguments, *self.example_block_arguments)


def _program(
    instance: Played, parts: CompiledParts, rng: np.random.Generator, pending: Pending, checkpoints: Ints, pulls: Ints
) -> _Program:
    rule = parts.rule
    source = instance.reward_source()
    reward_limits = instance.reward_range.T.copy()
    environment_stream = padded(stream_of(rng.bit_generator))
    example_noise = np.zeros((0, 0))
    example_rounds = 0
    return _Program(
        player=delayed_player if len(pending.arms) else block_player,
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
            _loop_draws_noise(source),
        ),
        example_block_arguments=(source.model, example_noise, example_rounds),
    )


def _leaping_program(parts: CompiledParts, rng: np.random.Generator, example_rewards: Distributions) -> _Program:
    rule = parts.rule
    scratch_arms = padded(np.zeros_like(parts.tally.counts))
    example_last_round = 0
    example_max_steps = 0
    return _Program(
        player=leaping_player,
        steps=(rule.select, rule.update, rule.record_repeats, rule.skip_ahead, rule.options),
        run_arguments=(parts.tally, parts.state, parts.rng, rng, scratch_arms),
        example_block_arguments=(example_rewards, example_last_round, example_max_steps),
    )


def _contextual_program(instance: ContextualInstance, parts: CompiledParts) -> _Program:
    rule = parts.rule
    model = instance.reward_source().model
    example_measures = np.zeros((0, 0))
    example_sums = np.zeros(0)
    example_contexts = np.zeros(0, np.int64)
    example_noise = np.zeros((0, 0))
    return _Program(
        player=contextual_player,
        steps=(rule.select, rule.update, rule.record, rule.look, reward_step(model)),
        run_arguments=(parts.tally, parts.state, parts.rng, model, instance.features),
        example_block_arguments=(example_measures, example_sums, example_contexts, example_noise),
    )


def _loop_draws_noise(source: RewardSource) -> bool:
    """The compiled loop draws uniform noise itself, a little at a time, which is quicker. NumPy draws any other."""
    return not source.kinds


def _noise_scratch_space(source: RewardSource) -> Floats:
    return np.empty((_DRAWS_IN_SCRATCH_SPACE // source.draws_per_round, source.draws_per_round))
