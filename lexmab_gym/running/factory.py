"""Build an agent for an instance. This is the only place that sees both."""

import contextlib
import inspect
import pkgutil
from collections.abc import Callable
from typing import Any

import numpy as np

from lexmab_gym.agents.kit.bases.agent import PRIORS, Agent, priors_among
from lexmab_gym.agents.kit.names import agent_class, name_of
from lexmab_gym.common import checks
from lexmab_gym.common.checks import Floats, InputError, Ints
from lexmab_gym.instances import priority
from lexmab_gym.instances.instance import Instance, as_instance

_TOLD = "_lexmab_parameters"
_NEAR = 0.1  # As a share of the noise scale: what counts as close where the instance has no gap to go by.


def make_agent(name: str | type, env_or_instance: Any, *, seed: int | None = None, **parameters: Any) -> Any:
    """Build an agent that fits an instance, filling in every parameter that is left out.

    A prior that is left out, such as `optimal_means`, is taken from the ground truth; `agent.priors` says
    what the agent was told. The paper's three agents get a `noise_scale` of at least 1 unless asked.

    Args:
        name: One that `lexmab list` shows; or your own class, or its "package.module:Class". Yours is called
            as `Class(n_arms, n_objectives, **parameters)`, and only parameters with no default are filled in,
            `horizon` among them if the environment has one.
        env_or_instance: An environment, an `Instance` or a built-in's name.
        seed: For the agent's own random stream.
        **parameters: The agent's own.
    """
    horizon = getattr(getattr(env_or_instance, "unwrapped", None), "horizon", None)
    return build_agent(name, as_instance(env_or_instance), seed, parameters, horizon)[0]


@checks.within_memory("this agent", "Use fewer arms or objectives, or a smaller buffer_size for dqn")
def build_agent(
    name: str | type, instance: Instance, seed: int | None, given: dict[str, Any], horizon: int | None
) -> tuple[Any, dict[str, Any]]:
    """The agent, and all of its parameters."""
    cls = find_class(name)
    ours = issubclass(cls, Agent)
    signature = inspect.signature(cls)
    declared = {
        p.name: p for p in list(signature.parameters.values())[2:] if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    }
    if not any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
        checks.known_keywords(given, declared)

    parameters = dict(given)
    for key, parameter in declared.items():
        is_filled = key not in getattr(cls, "never_filled_in", ()) if ours else parameter.default is parameter.empty
        if key not in given and key in _DEFAULTS and is_filled:
            parameters[key] = _DEFAULTS[key](instance, getattr(cls, "least_default_noise", 0) if ours else 0)
    if "horizon" in declared and "horizon" not in given and declared["horizon"].default is inspect.Parameter.empty:
        if horizon is None:
            raise InputError(
                f"{cls.__name__} needs to know the horizon. Give horizon=, or an environment that has one."
            )
        parameters["horizon"] = horizon
    seeding = {"seed": seed} if "seed" in declared else {}
    try:
        call = signature.bind(instance.n_arms, instance.n_objectives, **parameters, **seeding)
    except TypeError as error:
        raise InputError(f"Cannot call {cls.__name__}(n_arms, n_objectives, **parameters): {error}.") from None
    agent = cls(*call.args, **call.kwargs)
    call.apply_defaults()
    as_called = {key: call.arguments[key] for key in declared if key != "seed"} | parameters
    if name_of(cls) is None:
        with contextlib.suppress(AttributeError):  # It has slots.
            object.__setattr__(agent, _TOLD, checks.plain(as_called))
    return agent, checks.plain(as_called) | (agent.parameters if ours else {})


def parameters_of(agent: Any) -> dict[str, Any]:
    """A user's agent need not keep its parameters, so `make_agent` leaves a note on it."""
    return dict(getattr(agent, _TOLD, {})) | (agent.parameters if isinstance(agent, Agent) else {})


def priors_of(agent: Any) -> dict[str, Any]:
    """A user's agent can also declare a `priors` dictionary, or keep its priors under our names."""
    declared = getattr(agent, "priors", None)
    named = priors_among(parameters_of(agent)) | priors_among({name: getattr(agent, name, None) for name in PRIORS})
    return dict(checks.plain(named | (declared if isinstance(declared, dict) else {})))


def find_class(name: str | type) -> type:
    if isinstance(name, type):
        return name
    if not isinstance(name, str) or ":" not in name:
        return agent_class(name)
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"Cannot load the agent {name!r}: {error}. Write it as package.module:Class.") from None
    if not isinstance(found, type):
        raise InputError(f"{name!r} is not a class. Write your agent as package.module:Class.")
    return found


def _units(instance: Instance) -> Floats:
    """A typical size for each objective: its noise or, without any, the spread of its means."""
    spread = np.ptp(instance.means, axis=0)
    return np.where(instance.noise_scale > 0, instance.noise_scale, np.where(spread > 0, spread, 1))


def _noise_scale(instance: Instance, least: float) -> Floats:
    return np.maximum(np.where(instance.noise_scale > 0, instance.noise_scale, _units(instance) / 1000), least)


def equal_weights(instance: Instance) -> Floats:
    """Equal once each objective is measured in its own noise, so that dollars do not drown out rates."""
    units = _units(instance)
    return np.asarray(units.min() / units)


def _dropped_at(instance: Instance) -> Ints:
    return np.array([instance.n_objectives if i is None else i for i in instance.dropped_at])


def _thresholds(instance: Instance) -> Floats:
    """Halfway between the optimal arm and the best arm that drops out on each objective."""
    thresholds = instance.optimal_means - _NEAR * _units(instance)
    dropped_at = _dropped_at(instance)
    for i in set(instance.dropped_at) - {None}:
        thresholds[i] = (instance.optimal_means[i] + instance.means[dropped_at == i, i].max()) / 2
    return thresholds


def _tie_counts(instance: Instance) -> Ints:
    return np.asarray((_dropped_at(instance)[:, None] > np.arange(instance.n_objectives)).sum(axis=0))


def _tolerance(instance: Instance) -> Floats:
    """The instance's own. Where that is 0 and arms tie, half the smallest gap: no sample can show a tie."""
    tolerance, gaps = instance.tolerance.copy(), instance.gaps()
    for i, tied in enumerate(_tie_counts(instance)[:-1]):
        if tolerance[i] == 0 and tied > 1:
            dropped = gaps[gaps[:, i] > 0, i]
            tolerance[i] = dropped.min() / 2 if len(dropped) else _NEAR * _units(instance)[i]
    return np.array([float(f"{value:.12g}") for value in tolerance])  # 0.05, not 0.04999999999999999.


def _trade_off(instance: Instance, least_noise: float) -> float:
    """The smallest bound that holds in the strict order, with gaps measured in noise scales."""
    best = priority.rank(instance.means, np.zeros(instance.n_objectives)).best
    gaps = priority.shortfall(instance.means[best], instance.means) / _noise_scale(instance, least_noise)
    earlier_loss, gain = np.maximum.accumulate(gaps, axis=1)[:, :-1], -gaps[:, 1:]
    gains = (gain > 0) & (earlier_loss > 0)
    return float(f"{(gain[gains] / earlier_loss[gains]).max(initial=0):.12g}")


_DEFAULTS: dict[str, Callable[[Instance, float], Any]] = {
    "noise_scale": _noise_scale,
    "reward_range": lambda instance, _: instance.reward_range if np.isfinite(instance.reward_range).all() else None,
    "correlation": lambda instance, _: instance.correlation,
    "weights": lambda instance, _: equal_weights(instance),
    "epsilon": lambda instance, least: _NEAR * _noise_scale(instance, least),
    "delta": lambda instance, _: 0.1,
    "optimal_means": lambda instance, _: instance.optimal_means,
    "thresholds": lambda instance, _: _thresholds(instance),
    "tolerance": lambda instance, _: _tolerance(instance),
    "tie_counts": lambda instance, _: _tie_counts(instance),
    "trade_off": _trade_off,
}
"""For each parameter's name, its value from the instance and the least noise scale that the agent takes."""
