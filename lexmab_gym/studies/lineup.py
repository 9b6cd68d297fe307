"""Which agents to compare: those that the user wrote, or the default ones."""

import contextlib
import functools
import inspect
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lexmab_gym.agents.kit.names import AGENTS, name_of
from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.common.specs import keywords_in
from lexmab_gym.instances.contexts.instance import ContextualInstance
from lexmab_gym.instances.instance import Instance
from lexmab_gym.running.defaults import equal_weights
from lexmab_gym.running.factory import find_class
from lexmab_gym.views.tables import assignments

_USERS_CLASS = re.compile(r"([\w.]+:[\w.]+)(?::(.*))?", re.DOTALL)


class AgentSpec(NamedTuple):
    name: str
    """The user's label, or the spec as written."""
    algorithm: str
    parameters: dict[str, Any]
    source: Any = None
    """In Python: the class to build, or the agent itself."""


def parse_agent(text: str) -> AgentSpec:
    """NAME or package.module:Class, then optionally a colon and the body of a TOML inline table."""
    text = text.strip()
    algorithm, _, body = text.partition(":")
    if algorithm not in AGENTS and re.split(r"[,;\s]", algorithm)[0] in AGENTS:
        raise InputError(f"Cannot read {text!r}. Repeat --agent for each agent, and put a colon before parameters.")
    if algorithm not in AGENTS and (match := _USERS_CLASS.fullmatch(text)):
        algorithm, body = match[1], match[2] or ""
    return AgentSpec(
        text, algorithm, keywords_in(body, text, "'pf-lex:epsilon=0.1,delta=0.1' or 'linear-ucb:weights=[1,0.1]'")
    )


def _spec_of(label: str | None, given: Any, instance: Instance) -> AgentSpec:
    """From a spec, a class, a `functools.partial` of one, an agent, or a function from the instance to an agent."""
    if isinstance(given, str):
        spec = parse_agent(given)
    elif isinstance(given, functools.partial) and isinstance(given.func, type) and not given.args:
        spec = _spec_of(None, given.func, instance)._replace(parameters=given.keywords)
        spec = spec._replace(name=f"{spec.name}:{assignments(checks.plain(given.keywords))}".rstrip(":"))
    else:
        if callable(given) and not isinstance(given, type) and not hasattr(given, "act"):
            given = _called(given, instance)
        cls = given if isinstance(given, type) else type(given)
        spec = AgentSpec(
            name_of(cls) or cls.__name__, name_of(cls) or f"{cls.__module__}:{cls.__qualname__}", {}, given
        )
    if "seed" in spec.parameters:
        raise InputError(f"{spec.name!r} sets a seed, but each run has its own. Use --seed (seed=).")
    return spec if label is None else spec._replace(name=label)


def _called(function: Any, instance: Instance) -> Any:
    try:
        inspect.signature(function).bind(instance)
    except TypeError:
        raise InputError(
            f"{getattr(function, '__name__', function)} is no agent. Put @compiled_agent above a rule; any other "
            "function must take the instance and give an agent."
        ) from None
    return function(instance)


def lineup(
    agents: Sequence[tuple[str | None, Any]], instance: Instance, thresholds: list[float] | None
) -> list[AgentSpec]:
    """`agents` are pairs of a label, or None, and what the user gave."""
    specs = [_spec_of(label, given, instance) for label, given in agents] or default_agents(instance)
    if any(":" in spec.algorithm and spec.source is None for spec in specs) and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # Last, so that the user's files cannot shadow a library.
    return specs if thresholds is None else [_with_thresholds(spec, thresholds) for spec in specs]


def _with_thresholds(spec: AgentSpec, thresholds: list[float]) -> AgentSpec:
    """An agent that takes thresholds, and has none of its own, aims for those it is judged by."""
    with contextlib.suppress(Exception):  # What is wrong with a user's class is told when it is built.
        is_ours, cls = (
            spec.algorithm in AGENTS,
            find_class(spec.source if isinstance(spec.source, type) else spec.algorithm),
        )
        wanted = inspect.signature(cls).parameters.get("thresholds")
        if wanted and (is_ours or wanted.default is wanted.empty):
            return spec._replace(parameters={"thresholds": thresholds} | spec.parameters)
    return spec


def default_agents(instance: Instance) -> list[AgentSpec]:
    """A log gets none of the paper's three, whose radii assume noise of scale 1 or more.

    MTLO has the widths of its authors' experiment. With those of its proof, it would explore to the end.
    """
    equal = equal_weights(instance.average)
    shaped = equal * 0.1 ** np.arange(instance.n_objectives)
    weightings = dict.fromkeys(",".join(f"{w:.3g}" for w in weights / weights[0]) for weights in (equal, shaped))
    if isinstance(instance, ContextualInstance):
        baselines = [f"ridge-ucb:weights=[{weights}]" for weights in weightings]
        return [parse_agent(name) for name in ["lex-ridge", "mtlo:width_scale=0.1", *baselines, "lex-imed", "random"]]
    names = [] if instance.noise == "replay" else ["om-lex", "nom-lex", "pf-lex"]
    names += ["kl-om-lex", "kl-nom-lex", "lex-imed", "lex-thompson"]
    names += [f"linear-ucb:weights=[{weights}]" for weights in weightings]
    names.append(names[-1].replace("ucb", "thompson"))
    if instance.noise == "bernoulli":  # Elsewhere there is no natural reference point.
        names.append("chebyshev-ucb")
    return [parse_agent(name) for name in [*names, "random"]]
