"""One run of one agent, in the compiled loop or the Gymnasium loop. Both give the same pulls."""

import copy
import inspect
import time
from collections.abc import Callable
from typing import Any, TypeGuard

import numpy as np

from lexmab_gym.agents.kit.bases.agent import Agent
from lexmab_gym.agents.kit.bases.bandit import BanditAgent
from lexmab_gym.agents.kit.bases.informed import InformedAgent
from lexmab_gym.agents.kit.compiling import compiled, machine_code, padded
from lexmab_gym.agents.kit.draws import Stream, fill_uniform, stream_of
from lexmab_gym.agents.kit.rule import Machine
from lexmab_gym.agents.kit.tally import Tally, count_pull
from lexmab_gym.common.checks import MAX_MAGNITUDE, Floats, InputError, Ints
from lexmab_gym.envs.single import LexBanditEnv
from lexmab_gym.instances.instance import Instance
from lexmab_gym.instances.rewards import SHIFT, THRESHOLD, Payout, environment_rng

Tick = Callable[[int], None]
"""Told of rounds as they are played. It stops the run by raising."""

_LUCK_PER_BLOCK, _LUCK_IN_CACHE = 2**18, 2**11  # Random numbers.
_SECONDS_PER_BLOCK = 0.05
_CALLS = {"act": (["observation"], []), "observe": (["action", "reward"], []), "reset": ([], ["seed"])}


def is_compiled(agent: object) -> TypeGuard[BanditAgent]:
    """False also when one of our agents has been given another `act` or `observe`."""
    return isinstance(agent, BanditAgent) and all(
        getattr(getattr(agent, name), "__func__", None) is getattr(BanditAgent, name) for name in ("act", "observe")
    )


def check_agent(agent: Any, instance: Instance) -> None:
    if isinstance(agent, str | type):
        raise InputError(f"Pass an agent object, not {agent!r}: build one, for example with make_agent.")
    for method, (arguments, keywords) in _CALLS.items():
        if not callable(getattr(agent, method, None)):
            raise InputError(f"An agent needs act, observe and reset, but {type(agent).__name__} has no {method}.")
        try:
            inspect.signature(getattr(agent, method)).bind(*arguments, **dict.fromkeys(keywords))
        except ValueError:  # Code written in C may not tell its signature.
            pass
        except TypeError:
            wanted = ", ".join(["self", *arguments, *(f"{keyword}=None" for keyword in keywords)])
            raise InputError(f"{type(agent).__name__} must define {method} as {method}({wanted}).") from None
    for size in ("n_arms", "n_objectives"):
        if getattr(agent, size, getattr(instance, size)) != getattr(instance, size):
            raise InputError(
                f"The agent has {size}={getattr(agent, size)} but the instance has {getattr(instance, size)}. "
                "Build the agent for this instance, for example with make_agent."
            )
    if isinstance(agent, BanditAgent):
        (low, high), (lowest, highest) = (
            agent.reward_limits(),
            instance.reward_range.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE).T,
        )
        if ((lowest < low) | (highest > high)).any():
            raise InputError(
                "This instance's rewards leave the agent's reward_range. Build the agent with make_agent, or "
                "give it the real range, or noise_scale alone for unbounded rewards."
            )


def fresh_copy(agent: Any, seed: int) -> Any:
    if isinstance(agent, Agent):
        return agent.fresh_copy(seed)
    fresh = copy.deepcopy(agent)
    fresh.reset(seed=seed)
    return fresh


def play(instance: Instance, agent: Any, seeds: Ints, checkpoints: Ints, pulls: Ints, tick: Tick) -> bool:
    """Run a fresh copy of the agent, and fill `pulls`, checkpoints by arms.

    Returns whether the rewards rule out the agent's prior, so that the caller can warn once for all runs.
    """
    environment_seed, agent_seed = seeds.tolist()
    agent = fresh_copy(agent, agent_seed)
    if isinstance(agent, InformedAgent):
        agent.mute_prior_warning()
    tally = None
    if is_compiled(agent):
        tally = _compiled_loop(instance, agent.machine(), environment_seed, checkpoints, pulls, tick)
    else:
        _gymnasium_loop(instance, agent, environment_seed, checkpoints, pulls, tick)
    return isinstance(agent, InformedAgent) and agent.prior_is_ruled_out(tally)


def _gymnasium_loop(instance: Instance, agent: Any, seed: int, checkpoints: Ints, pulls: Ints, tick: Tick) -> None:
    env = LexBanditEnv(instance, horizon=None)
    observation, _ = env.reset(seed=seed)
    for index, rounds in enumerate(np.diff(checkpoints, prepend=0)):
        for _round in range(rounds):
            action = agent.act(observation)
            observation, reward, *_ = env.step(action)
            agent.observe(action, reward)
            tick(1)
        pulls[index] = env.pull_counts.episode


def _compiled_loop(
    instance: Instance, machine: Machine, seed: int, checkpoints: Ints, pulls: Ints, tick: Tick
) -> Tally:
    source, rng = instance.reward_source(), environment_rng(seed)
    # Compiled code draws uniform luck itself, a little at a time. Normal luck comes from NumPy.
    draws_itself, luck = source.mixing is None, np.empty((_LUCK_IN_CACHE // source.width, source.width))
    rule, *memory = machine
    arguments = (*memory, source.payout, checkpoints, pulls, padded(stream_of(rng.bit_generator)), draws_itself)
    play_block = machine_code(_block_player, rule, *arguments, luck, 0, frees_gil=True)
    longest, remaining = _LUCK_PER_BLOCK // source.width, int(checkpoints[-1])
    # Blocks start short enough for the slowest rule and grow while they are quick, so Ctrl-C is never late.
    block = min(max(2**24 // (instance.means.size * instance.n_arms), 1), longest)
    while remaining:
        rounds, started = min(block, remaining), time.perf_counter()
        play_block(*arguments, luck if draws_itself else source.luck(rng, rounds), rounds)
        remaining -= rounds
        tick(rounds)
        quick = time.perf_counter() - started < _SECONDS_PER_BLOCK
        block = min(4 * block, longest) if quick else max(block // 2, 1)
    return machine.tally


@compiled
def _pay(record: Callable[..., None], tally: Tally, state: Any, payout: Payout, arm: Any, luck: Floats, t: Any) -> None:
    """`Payout.rewards`, handed straight to the agent."""
    n_objectives = tally.sums.shape[1]
    if payout.rule == THRESHOLD:
        for i in range(n_objectives):
            _hand_over(record, tally, state, arm, i, 1.0 * (luck[t, i] < payout.table[arm, i]))
    elif payout.rule == SHIFT:
        for i in range(n_objectives):
            _hand_over(record, tally, state, arm, i, luck[t, i] + payout.table[arm, i])
    else:
        first, end = payout.first_row[arm], payout.first_row[np.int64(arm) + 1]
        row = first + int(luck[t, 0] * (end - first))
        for i in range(n_objectives):
            value = payout.table[row, i]
            if len(payout.coins) and payout.coins[i]:
                value = payout.coins[i] * (luck[t, 1 + i] < payout.coins[i] * value)
            _hand_over(record, tally, state, arm, i, value)


@compiled
def _hand_over(record: Callable[..., None], tally: Tally, state: Any, arm: Any, i: int, reward: float) -> None:
    tally.sums[arm, i] += reward
    record(tally, state, arm, i, reward)


def _block_player(
    select: Callable[..., int], update: Callable[..., None], record: Callable[..., None]
) -> Callable[..., None]:
    def play_block(
        tally: Tally,
        state: Any,
        rng: Stream,
        payout: Payout,
        checkpoints: Ints,
        pulls: Ints,
        environment_stream: Stream,
        draws_itself: bool,
        luck: Floats,
        rounds: int,
    ) -> None:
        played, index = 0, 0
        while played < rounds:
            while checkpoints[index] <= tally.rounds[0]:
                index += 1
            stretch = min(rounds - played, checkpoints[index] - tally.rounds[0], len(luck))
            first = 0 if draws_itself else played
            if draws_itself:
                fill_uniform(environment_stream, luck[:stretch])
            for t in range(first, first + stretch):
                arm = np.uint64(select(tally, state, rng))  # Unsigned, it needs no test for a negative index.
                _pay(record, tally, state, payout, arm, luck, np.uint64(t))
                count_pull(tally, arm)
                update(tally, state, arm)
            played += stretch
            if tally.rounds[0] == checkpoints[index]:
                for each in range(len(tally.counts)):
                    pulls[index, each] = tally.counts[each]

    return play_block
