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
import itertools
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from lexmab_gym.agents.kit.bases.agent import Agent
from lexmab_gym.agents.kit.bases.bandit import BanditAgent
from lexmab_gym.agents.kit.bases.contextual import ContextualAgent
from lexmab_gym.agents.kit.bases.custom import ContextualCustomAgent, takes_context
from lexmab_gym.agents.kit.bases.informed import InformedAgent
from lexmab_gym.agents.kit.rule import CompiledParts
from lexmab_gym.common import checks
from lexmab_gym.common.checks import Floats, InputError
from lexmab_gym.common.compiling import padded
from lexmab_gym.instances.contexts.instance import ContextualInstance, require_contexts
from lexmab_gym.instances.rewards import RewardSource, context_rng, draw_contexts, environment_rng
from lexmab_gym.results.result import NO_RECOMMENDATION
from lexmab_gym.running.compiled_loop import new_pending
from lexmab_gym.running.compiled_rewards import reward_inputs
from lexmab_gym.running.gymnasium_loop import play_in_gymnasium
from lexmab_gym.running.leaping import distributions_of, refuse_imprecise_sums, rule_can_leap
from lexmab_gym.running.pacing import BlockPacer, ReportProgress
from lexmab_gym.running.programs import contextual_program, leaping_program, loop_draws_noise, plain_program
from lexmab_gym.running.run import Run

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

    # A subclass may observe rewards in its `reset`. The compiled loops would count those as rounds of the run.
    if is_compiled(agent) and run.env is None and not agent.has_observed():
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


def _compiled_loop(run: Run, parts: CompiledParts, report_progress: ReportProgress) -> None:
    """Its clock counts observed rewards, of which there are `delay` fewer than pulls."""
    instance = run.instance
    source = instance.reward_source()
    rng = environment_rng(run.environment_seed)
    pending = padded(new_pending(run.delay, instance.n_arms)) if run.delay else None
    n_early = int(run.checkpoints.searchsorted(run.delay, side="right"))  # The checkpoints before any reward.
    program = plain_program(instance, parts, rng, pending, run.checkpoints[n_early:] - run.delay, run.pulls[n_early:])
    play_block = program.compile()
    scratch_space = _noise_scratch_space(source)

    if pending is not None:
        play_block(reward_inputs(source.model), scratch_space, 0)  # This makes the first choices.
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
            noise = scratch_space if loop_draws_noise(source) else source.draw_noise(rng, rounds)
            play_block(reward_inputs(model), noise, rounds)


def _leaping_loop(run: Run, parts: CompiledParts, report_progress: ReportProgress) -> None:
    instance = run.instance
    if not all(rule_can_leap(parts.rule, phase) for phase in instance.phases):
        raise InputError(
            "This run's instance has correlated rewards, where the family's first ones have none. Leapt and ordinary "
            "runs are never mixed, so leave out leap."
        )
    phases = [distributions_of(phase) for phase in instance.phases]
    for rewards in phases:
        refuse_imprecise_sums(rewards, run.horizon)
    play_block = leaping_program(parts, environment_rng(run.environment_seed), phases[0]).compile()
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
    play_block = contextual_program(instance, parts).compile()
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


def _noise_scratch_space(source: RewardSource) -> Floats:
    return np.empty((_DRAWS_IN_SCRATCH_SPACE // source.draws_per_round, source.draws_per_round))
