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
from lexmab_gym.agents.kit.compiling import is_at_hand, machine_code, padded
from lexmab_gym.agents.kit.draws import stream_of
from lexmab_gym.agents.kit.rule import Machine
from lexmab_gym.agents.kit.tally import Tally
from lexmab_gym.common.checks import MAX_MAGNITUDE, InputError, Ints
from lexmab_gym.envs.single import LexBanditEnv
from lexmab_gym.instances.instance import Instance
from lexmab_gym.instances.rewards import environment_rng
from lexmab_gym.running.compiled_loop import block_player

Tick = Callable[[int], None]
"""Told of rounds as they are played. It stops the run by raising."""

_LUCK_PER_BLOCK, _LUCK_IN_CACHE = 2**18, 2**11  # Random numbers.
_SECONDS_PER_BLOCK = 0.05
_CALLS = {"act": (["observation"], []), "observe": (["action", "reward"], []), "reset": ([], ["seed"])}


def is_compiled(agent: object) -> TypeGuard[BanditAgent]:
    """False also when one of our agents has been given another `act` or `observe`."""
    return (
        isinstance(agent, BanditAgent)
        and agent.compiles
        and all(
            getattr(getattr(agent, name), "__func__", None) is getattr(BanditAgent, name) for name in ("act", "observe")
        )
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


def _arguments(instance: Instance, machine: Machine, rng: Any, checkpoints: Ints, pulls: Ints) -> tuple[Any, ...]:
    """Compiled code draws uniform luck itself, a little at a time. Normal luck comes from NumPy."""
    source, limits, stream = instance.reward_source(), instance.reward_range.T.copy(), stream_of(rng.bit_generator)
    luck = np.empty((_LUCK_IN_CACHE // source.width, source.width))
    return *machine[1:], source.payout, limits, checkpoints, pulls, padded(stream), source.mixing is None, luck, 0


def needs_compiling(instance: Instance, agent: BanditAgent) -> bool:
    machine, nothing = agent.machine(), np.zeros(0, np.int64)
    return not is_at_hand(
        block_player, machine.rule, *_arguments(instance, machine, environment_rng(0), nothing, nothing)
    )


def _compiled_loop(
    instance: Instance, machine: Machine, seed: int, checkpoints: Ints, pulls: Ints, tick: Tick
) -> Tally:
    source, rng = instance.reward_source(), environment_rng(seed)
    *arguments, draws_itself, luck, _ = example = _arguments(instance, machine, rng, checkpoints, pulls)
    play_block = machine_code(block_player, machine.rule, *example, frees_gil=True)
    longest, remaining = _LUCK_PER_BLOCK // source.width, int(checkpoints[-1])
    # Blocks start short enough for the slowest rule and grow while they are quick, so Ctrl-C is never late.
    block = min(max(2**24 // (instance.means.size * instance.n_arms), 1), longest)
    while remaining:
        rounds, started = min(block, remaining), time.perf_counter()
        play_block(*arguments, draws_itself, luck if draws_itself else source.luck(rng, rounds), rounds)
        remaining -= rounds
        tick(rounds)
        quick = time.perf_counter() - started < _SECONDS_PER_BLOCK
        block = min(4 * block, longest) if quick else max(block // 2, 1)
    return machine.tally
