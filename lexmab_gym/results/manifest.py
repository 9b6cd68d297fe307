"""experiment.json: what a result folder holds. docs/reference/formats.md describes the format.

Every stored key is written out in a `to_dict` or `from_dict`, so that renaming a field cannot change the format.
"""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError, Ints
from lexmab_gym.common.files import read_document, write_document
from lexmab_gym.instances.contexts.instance import ContextualInstance
from lexmab_gym.instances.drift import DriftingInstance
from lexmab_gym.instances.family import InstanceFamily
from lexmab_gym.instances.instance import Instance
from lexmab_gym.instances.problem import Problem
from lexmab_gym.instances.regret import REGRET_KINDS
from lexmab_gym.results.contexts import LostContextsError, read_contexts, write_contexts
from lexmab_gym.results.verdict import VerdictRecord
from lexmab_gym.results.wrapping import Wrapping

MANIFEST = "experiment.json"
_FORMAT = "lexmab-results"
_VERSION = 3

_UNKNOWN_FINGERPRINT = "unknown"
_MAX_FOLDERS_SUGGESTED = 10  # A judgement: as many as an error message can list and still be read.


@dataclasses.dataclass
class AgentEntry:
    """One agent on one instance."""

    id: str
    """Names the folder of its runs."""
    instance: int
    """An index into the manifest's instances."""
    name: str
    """Its label in tables and plots."""
    algorithm: str
    """The name of one of our agents, or a user's "package.module:Class"."""
    parameters: dict[str, Any]
    priors: dict[str, Any]
    runs: int
    """The most that were asked for."""
    declares_priors: bool
    """False for a user's agent that states no priors."""
    per_run: str | None
    """With a family, a digest of the parameters that are filled in for each run. None if there are none."""
    leapt: bool
    """Whether its runs are played with leaps."""

    def same_agent(self, other: "AgentEntry") -> bool:
        """Whether the two play alike, whatever they are called."""
        return (self.algorithm, self.parameters, self.per_run) == (other.algorithm, other.parameters, other.per_run)

    def is_early_record_of(self, other: "AgentEntry") -> bool:
        """Before version 3, a ready-made `compiled_agent` with no parameters had its private attributes stored."""
        has_attributes = "_function" in self.parameters and self.parameters.get("_parameters") == {}
        return has_attributes and self.algorithm == other.algorithm and not other.parameters

    def to_dict(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "instance": self.instance,
            "name": self.name,
            "algorithm": self.algorithm,
            "parameters": self.parameters,
            "priors": self.priors,
            "runs": self.runs,
            "declares_priors": self.declares_priors,
            "per_run": self.per_run,
            "leapt": self.leapt,
        }

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> Self:
        entry = cls(
            id=record["id"],
            instance=record["instance"],
            name=record["name"],
            algorithm=record["algorithm"],
            parameters=record["parameters"],
            priors=record["priors"],
            runs=record["runs"],
            declares_priors=record["declares_priors"],
            per_run=record["per_run"],
            leapt=record.get("leapt", False),
        )
        unknown_keys = record.keys() - entry.to_dict().keys()
        if unknown_keys:
            raise ValueError(f"an agent has the unknown key {min(unknown_keys)!r}")
        return entry


@dataclasses.dataclass
class Manifest:
    """An experiment: all that a result folder holds but the runs themselves."""

    horizon: int
    seed: int
    delay: int
    checkpoints: list[int]
    """Those that all instances share. See `checkpoints_of`."""
    regret: str
    """The kind that tables and plots show."""
    instances: list[Problem]
    wrappers: list[Wrapping | None]
    """For each instance, those under which it is played. Under other wrappers, it counts as another instance."""
    thresholds: list[list[float] | None]
    """For each instance, those of satisficing regret."""
    agents: list[AgentEntry]
    commands: list[str]
    """Those that make these results again."""
    versions: list[dict[str, str]]
    """The versions of Python and the libraries, for each set-up that has added runs."""
    verdicts: list[VerdictRecord | None]
    """For each instance, its verdict if it is a log. A folder may have been written without them."""
    code: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    """By the id of a user's agent: the fingerprints of all code that made its runs, then that of the latest code."""

    def checkpoints_of(self, instance_index: int) -> Ints:
        """The shared ones, and each change of this instance."""
        changes = [change for change in self.instances[instance_index].changes if change < self.horizon]
        return np.array(sorted({*self.checkpoints, *changes}))

    def find_instance(self, other: "Manifest", other_index: int) -> int | None:
        """The index here of another manifest's instance under the same wrappers, if there is one."""
        for index, instance in enumerate(self.instances):
            if self.wrappers[index] == other.wrappers[other_index] and instance == other.instances[other_index]:
                return index
        return None

    def index_of(self, other: "Manifest", other_index: int) -> int:
        """As `find_instance`, for one that must be here."""
        index = self.find_instance(other, other_index)
        assert index is not None
        return index

    def agents_on(self, instance_index: int) -> list[AgentEntry]:
        return [agent for agent in self.agents if agent.instance == instance_index]

    def find_agent(self, instance_index: int, like: AgentEntry) -> AgentEntry | None:
        """The entry on this instance with the same algorithm and parameters, if there is one."""
        namesakes_first = sorted(self.agents_on(instance_index), key=lambda agent: agent.name != like.name)
        for agent in namesakes_first:
            if agent.same_agent(like) or agent.is_early_record_of(like):
                return agent
        return None

    def record_fingerprint(self, agent: AgentEntry, latest: str, *, has_runs: bool, adds_runs: bool) -> None:
        """Note the `latest` fingerprint of a user's agent, which may have stored runs, and may be about to add some."""
        if not has_runs:
            made_runs = []
        elif agent.id in self.code:
            made_runs = self.code[agent.id][:-1]
        elif self.has_changed_code(agent):  # The runs were stored without a fingerprint.
            made_runs = [_UNKNOWN_FINGERPRINT]
        else:
            made_runs = [latest]
        if adds_runs:
            made_runs.append(latest)

        distinct = list(dict.fromkeys(made_runs))
        self.code[agent.id] = [*distinct, latest]

    def has_changed_code(self, agent: AgentEntry) -> bool:
        """Whether some of the agent's runs were made by other code than the latest."""
        fingerprints = self.code.get(agent.id)
        if not fingerprints:  # A folder without fingerprints has the digest of a user's module among its versions.
            module, _, _ = agent.algorithm.partition(":")
            fingerprints = [versions[module] for versions in self.versions if module in versions]
        return len(set(fingerprints)) > 1

    def write(self, folder: Path) -> None:
        for instance in self.instances:
            if isinstance(instance, ContextualInstance):
                write_contexts(folder, instance)
        write_document(folder / MANIFEST, _FORMAT, _VERSION, self.to_dict())

    @classmethod
    def read(cls, folder: Path, known_instances: Sequence[Problem] = ()) -> Self:
        """The folder's manifest, checked. The contexts of `known_instances` need not be on disk."""
        path = folder / MANIFEST
        if not path.is_file():
            raise InputError(f"{folder} is not a result folder: it has no {MANIFEST}. {_where_to_look(folder)}")
        document = read_document(path, _FORMAT, _VERSION)
        try:
            manifest = cls.from_dict(_upgraded(document), folder, known_instances)
            _check(manifest)
        except LostContextsError:
            raise
        except (LookupError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{path} is damaged ({type(error).__name__}: {error}). Restore it from a copy.") from None
        return manifest

    def to_dict(self) -> dict[str, Any]:
        return {
            "horizon": self.horizon,
            "seed": self.seed,
            "delay": self.delay,
            "checkpoints": self.checkpoints,
            "regret": self.regret,
            "instances": [_instance_to_dict(instance) for instance in self.instances],
            "wrappers": [None if wrapping is None else wrapping.to_dict() for wrapping in self.wrappers],
            "thresholds": self.thresholds,
            "agents": [agent.to_dict() for agent in self.agents],
            "commands": self.commands,
            "versions": self.versions,
            "verdicts": [None if verdict is None else verdict.to_dict() for verdict in self.verdicts],
            "code": self.code,
        }

    @classmethod
    def from_dict(cls, document: dict[str, Any], folder: Path, known_instances: Sequence[Problem]) -> Self:
        return cls(
            horizon=document["horizon"],
            seed=document["seed"],
            delay=checks.whole_number("delay", document["delay"], 0),
            checkpoints=document["checkpoints"],
            regret=document["regret"],
            instances=[_instance_from_dict(record, folder, known_instances) for record in document["instances"]],
            wrappers=[None if record is None else Wrapping.from_dict(record) for record in document["wrappers"]],
            thresholds=document["thresholds"],
            agents=[AgentEntry.from_dict(record) for record in document["agents"]],
            commands=document["commands"],
            versions=document["versions"],
            verdicts=[None if record is None else VerdictRecord.from_dict(record) for record in document["verdicts"]],
            code=document["code"],
        )


def _upgraded(document: dict[str, Any]) -> dict[str, Any]:
    """With the keys that its version lacks. Early folders of version 1 have neither "verdicts" nor "code"."""
    none_for_each_instance = [None] * len(document["instances"])
    document = {"verdicts": none_for_each_instance, "code": {}} | document
    if document["version"] == _VERSION:
        return document

    agents = []
    for record in document["agents"]:
        is_ours = ":" not in record["algorithm"]
        declares_priors = is_ours or bool(record["priors"])
        agents.append({"declares_priors": declares_priors, "per_run": None} | record)
    return {"delay": 0, "wrappers": none_for_each_instance} | document | {"agents": agents}


def _check(manifest: Manifest) -> None:
    """Raise if the values that were read cannot be those of an experiment."""
    checks.one_of("kind of regret", manifest.regret, REGRET_KINDS)
    checks.whole_number("seed", manifest.seed, 0)

    rounds = [checks.whole_number("Each of checkpoints", checkpoint, 1) for checkpoint in manifest.checkpoints]
    is_rising = rounds == sorted(set(rounds))
    if not is_rising or rounds[-1:] != [checks.horizon(manifest.horizon)]:
        raise ValueError("checkpoints must rise to the horizon")

    if not len(manifest.thresholds) == len(manifest.verdicts) == len(manifest.instances):
        raise ValueError("thresholds and verdicts must have an entry for each instance")
    if len(manifest.wrappers) != len(manifest.instances):
        raise ValueError("wrappers must have an entry for each instance")
    for instance, thresholds in zip(manifest.instances, manifest.thresholds, strict=True):
        if thresholds is not None:
            checks.per_objective("thresholds", thresholds, instance.n_objectives)

    for fingerprints in dict(manifest.code).values():
        if not _is_list_of_text(fingerprints):
            raise ValueError("code must have a list of fingerprints for each agent")

    for agent in manifest.agents:
        checks.whole_number("an agent's instance", agent.instance, 0, len(manifest.instances) - 1)
        checks.whole_number("runs", agent.runs, 1)
        if not isinstance(agent.declares_priors, bool) or not isinstance(agent.per_run, str | None):
            raise TypeError("an agent's declares_priors must be true or false, and its per_run a digest or null")
        if not isinstance(agent.leapt, bool):
            raise TypeError("an agent's leapt must be true or false")
        if not re.fullmatch("[0-9a-f]+", agent.id):  # It becomes part of a path.
            raise ValueError(f"{agent.id!r} is no agent's id")


def _is_list_of_text(value: object) -> bool:
    """An empty list does not count."""
    return isinstance(value, list) and len(value) > 0 and all(isinstance(entry, str) for entry in value)


def _where_to_look(folder: Path) -> str:
    """Advice for someone who gave a folder that has no manifest."""
    manifests_inside = sorted(folder.glob(f"*/{MANIFEST}"))
    if not manifests_inside:
        return "`lexmab compare` writes one."
    folders = [str(path.parent) for path in manifests_inside[:_MAX_FOLDERS_SUGGESTED]]
    return f"Give one of those inside it: {', '.join(folders)}."


def _instance_to_dict(instance: Problem) -> dict[str, Any]:
    """The instance's definition, with its labels: its name and any units."""
    record = {"name": instance.name} | instance.definition()
    if isinstance(instance, Instance) and any(instance.origin.units):
        record["units"] = instance.origin.units
    return record


def _instance_from_dict(record: dict[str, Any], folder: Path, known_instances: Sequence[Problem]) -> Problem:
    if "family" in record:
        return InstanceFamily.from_definition(record).labelled(record["name"])
    if "drift" in record:
        return DriftingInstance.from_definition(record).labelled(record["name"])

    instance: Instance
    if "contexts" in record:
        instance = read_contexts(folder, record, known_instances)
    else:
        instance = Instance.from_definition(record)

    units = tuple(str(unit) for unit in record.get("units", ()))
    if len(units) not in (0, instance.n_objectives):
        raise ValueError("units must have an entry for each objective")
    return instance.labelled(record["name"], units=units)
