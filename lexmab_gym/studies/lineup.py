"""Which agents to compare: those that the user wrote, or the default ones."""

import re
import sys
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lexmab_gym.agents.kit.names import AGENTS, agent_class
from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.instances.instance import Instance
from lexmab_gym.running.factory import equal_weights

_USERS_CLASS = re.compile(r"([\w.]+:[\w.]+)(?::(.*))?", re.DOTALL)


class AgentSpec(NamedTuple):
    name: str
    """As written, parameters included."""
    algorithm: str
    parameters: dict[str, Any]


def parse_agent(text: str) -> AgentSpec:
    """NAME or package.module:Class, then optionally a colon and the body of a TOML inline table."""
    text = text.strip()
    algorithm, _, body = text.partition(":")
    if algorithm not in AGENTS and re.split(r"[,;\s]", algorithm)[0] in AGENTS:
        raise InputError(f"Cannot read {text!r}. Repeat --agent for each agent, and put a colon before parameters.")
    if algorithm not in AGENTS and (match := _USERS_CLASS.fullmatch(text)):
        algorithm, body = match[1], match[2] or ""
    try:
        parameters = tomllib.loads(f"parameters = {{{body}}}")["parameters"]
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"Cannot read the parameters of {text!r}: {str(error).partition(' (at ')[0].lower()}. They are TOML, as "
            "in 'pf-lex:epsilon=0.1,delta=0.1' or 'linear-ucb:weights=[1,0.1]'; text needs quotes, and .1 its 0."
        ) from None
    if "seed" in parameters:
        raise InputError(f"{text!r} sets a seed, but each run has its own. Use --seed.")
    return AgentSpec(text, algorithm, parameters)


def lineup(written: Sequence[str], instance: Instance, thresholds: list[float] | None) -> list[AgentSpec]:
    specs = [parse_agent(text) for text in written] or default_agents(instance)
    if any(":" in spec.algorithm for spec in specs) and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # Last, so that the user's files cannot shadow a library.
    return specs if thresholds is None else [_with_thresholds(spec, thresholds) for spec in specs]


def _with_thresholds(spec: AgentSpec, thresholds: list[float]) -> AgentSpec:
    """An agent of ours that takes thresholds, and was given none, aims for those it is judged by."""
    if spec.algorithm in AGENTS and "thresholds" in checks.keywords_of(agent_class(spec.algorithm)):
        return spec._replace(parameters={"thresholds": thresholds} | spec.parameters)
    return spec


def default_agents(instance: Instance) -> list[AgentSpec]:
    """A log gets none of the paper's three, whose radii assume noise of scale 1 or more."""
    names = [] if instance.noise == "replay" else ["om-lex", "nom-lex", "pf-lex"]
    names += ["kl-om-lex", "kl-nom-lex", "lex-imed", "lex-thompson"]
    equal = equal_weights(instance)
    shaped = equal * 0.1 ** np.arange(instance.n_objectives)
    weightings = dict.fromkeys(",".join(f"{w:.3g}" for w in weights / weights[0]) for weights in (equal, shaped))
    names += [f"linear-ucb:weights=[{weights}]" for weights in weightings]
    names.append(names[-1].replace("ucb", "thompson"))
    if instance.noise == "bernoulli":  # Elsewhere there is no natural reference point.
        names.append("chebyshev-ucb")
    return [parse_agent(name) for name in [*names, "random"]]
