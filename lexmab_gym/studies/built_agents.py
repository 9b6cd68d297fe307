"""Build the agents of a comparison, and describe each so that a result folder knows it again.

A folder knows an agent by its algorithm and parameters. So a change to how those are described here would make stored
runs count as another agent's.
"""

import contextlib
import hashlib
import importlib.metadata
import inspect
import json
import platform
import sys
from typing import Any, NamedTuple

import numpy as np

from lexmab_gym import __version__
from lexmab_gym.agents.kit.bases.custom import CustomAgent
from lexmab_gym.agents.kit.names import name_of
from lexmab_gym.agents.kit.users.fingerprint import Fingerprint
from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.instances.family import InstanceFamily
from lexmab_gym.instances.problem import Problem
from lexmab_gym.results.manifest import Manifest
from lexmab_gym.results.result import PER_RUN
from lexmab_gym.running.engine import fresh_copy
from lexmab_gym.running.features import Features
from lexmab_gym.running.recipe import Prepared, Recipe, prepare
from lexmab_gym.running.specs import AgentSpec

# Judgements, between chance collisions and a readable experiment.json. They shape what folders store, so they stay.
_ID_LENGTH = 16  # In hexadecimal digits.
_DIGEST_LENGTH = 12
_LONG_ATTRIBUTE = 200  # In characters of JSON. From this length on, an attribute is stored as its digest.

_ANY_SEED = 0  # Each run reseeds its own copy of the agent.


class BuiltAgent(NamedTuple):
    spec: AgentSpec
    prepared: Prepared
    parameters: dict[str, Any]
    """As they will read back from the folder, like the priors."""
    priors: dict[str, Any]
    per_run: str | None
    """A digest of the parameters that are PER_RUN, for a few of the family's instances. None if there are none."""
    fingerprint: str | None
    """That of a user's code. None for one of our agents."""


def build_from_spec(spec: AgentSpec, problem: Problem, horizon: int, features: Features | None) -> BuiltAgent:
    try:
        prepared = prepare(spec, problem, horizon, features)
        if isinstance(problem, InstanceFamily) and prepared.recipe is not None:
            parameters, per_run = _parameters_over(problem, prepared.recipe)
        else:
            parameters = _stored_parameters(spec, prepared.agent, prepared.parameters)
            per_run = None
    except InputError as error:
        raise InputError(f"Agent {spec.name}: {error}") from None
    except Exception as error:  # A user's class can raise anything.
        raise InputError(f"Agent {spec.name}: {type(error).__name__}: {error}") from None
    priors = _through_json(prepared.priors)
    return BuiltAgent(spec, prepared, parameters, priors, per_run, _fingerprint(prepared.agent))


def agent_id(
    manifest: Manifest,
    instance_index: int,
    algorithm: str,
    parameters: dict[str, Any],
    per_run: str | None,
    leaps: bool,
) -> str:
    """A digest of what decides an agent's runs. It names their folder."""
    definition = manifest.instances[instance_index].definition()
    identity = [definition, algorithm, parameters, manifest.horizon, manifest.seed]

    wrapping = manifest.wrappers[instance_index]
    additions = [manifest.delay, None if wrapping is None else wrapping.to_dict(), per_run]
    if any(additions):  # Without any, an agent has the id that it had before version 3.
        identity += additions
    if leaps:
        identity.append("leapt")
    return _digest(json.dumps(identity, sort_keys=True), _ID_LENGTH)


def current_versions(agents: list[BuiltAgent]) -> dict[str, str]:
    """The versions of Python, of the libraries that can change a run, and of the modules of users' agents."""
    libraries = ["numpy", "numba", "gymnasium"]
    if "stable_baselines3" in sys.modules:
        libraries += ["stable-baselines3", "torch"]

    versions = {"python": platform.python_version(), "lexmab-gym": __version__}
    for library in libraries:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[library] = importlib.metadata.version(library)

    # A module that a spec names, as in "package.module:Class", has no version but its content.
    named_in_text = [built.prepared.agent for built in agents if built.fingerprint and built.spec.source is None]
    for module in {type(agent).__module__ for agent in named_in_text}:
        with contextlib.suppress(OSError, TypeError, KeyError):
            versions[module] = _digest(inspect.getsource(sys.modules[module]), _DIGEST_LENGTH)
    return versions


def _stored_parameters(spec: AgentSpec, agent: Any, parameters: dict[str, Any]) -> dict[str, Any]:
    """If the user built an agent of their own, all that is known of it may be its attributes after a reset."""
    is_built_by_user = spec.source is not None and not isinstance(spec.source, type)
    if is_built_by_user and not parameters and not _states_all_parameters(agent):
        parameters = _attributes(fresh_copy(agent, _ANY_SEED))
    return _through_json(parameters)


def _states_all_parameters(agent: Any) -> bool:
    """A class that `compiled_agent` made does. A user's subclass of one may not."""
    return isinstance(agent, CustomAgent) and "function" in vars(type(agent))


def _parameters_over(family: InstanceFamily, recipe: Recipe) -> tuple[dict[str, Any], str | None]:
    """The parameters, with PER_RUN for those that vary, and a digest that tells two ways of varying apart."""
    by_probe = [_stored_parameters(recipe.spec, *recipe.build(drawn.example)) for drawn in family.probes()]
    parameters = {}
    for name, value in by_probe[0].items():
        is_shared = all(other.get(name) == value for other in by_probe)
        parameters[name] = value if is_shared else PER_RUN
    parameters |= dict.fromkeys(recipe.priors_from_means(), PER_RUN)

    if all(other == parameters for other in by_probe):
        return parameters, None
    return parameters, _digest(json.dumps(by_probe, sort_keys=True), _ID_LENGTH)


def _fingerprint(agent: Any) -> str | None:
    if name_of(type(agent)) is not None:
        return None
    if isinstance(agent, CustomAgent):
        return agent.fingerprint
    return Fingerprint(type(agent)).digest


def _attributes(agent: Any) -> dict[str, Any]:
    """The agent's attributes, without random generators, and with a digest in place of any long value."""
    attributes = {}
    for cls in type(agent).__mro__:
        for name in getattr(cls, "__slots__", ()):
            attributes[name] = getattr(agent, name, None)
    attributes |= getattr(agent, "__dict__", {})

    described = {}
    for name, value in checks.plain(attributes).items():
        if isinstance(value, np.random.Generator):
            continue
        text = json.dumps(_through_json({name: value}))
        described[name] = value if len(text) < _LONG_ATTRIBUTE else _digest(text, _DIGEST_LENGTH)
    return described


def _through_json(parameters: dict[str, Any]) -> dict[str, Any]:
    """The parameters as they will read back from the folder. What JSON cannot hold, NaN included, becomes text."""
    text = json.dumps(parameters, skipkeys=True, default=_stable_text)
    return dict(json.loads(text, parse_constant=str))


def _stable_text(value: object) -> Any:
    """Text that is the same in every process: a function's or a class's name, or else a repr without the address."""
    name = getattr(value, "__qualname__", None)
    if name:
        return name
    before_address, _, _ = repr(value).partition(" at 0x")
    return before_address


def _digest(text: str, length: int) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:length]
