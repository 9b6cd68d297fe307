"""Add a comparison to a result folder's manifest.

Throughout, `stored` is what the folder holds, and `wanted` is what the comparison asks for.
"""

import dataclasses
from collections.abc import Container

import numpy as np

from lexmab_gym.common import checks
from lexmab_gym.instances.family import InstanceFamily
from lexmab_gym.instances.instance import Instance
from lexmab_gym.results.manifest import AgentEntry, Manifest
from lexmab_gym.results.wrapping import Wrapping


def conflicts(stored: Manifest, wanted: Manifest) -> list[str]:
    """Each reason why the two are not the same experiment, as a clause of an error message."""
    reasons = []
    if stored.horizon != wanted.horizon:
        reasons.append(f"its horizon is {stored.horizon}, not {wanted.horizon}")
    if stored.seed != wanted.seed:
        reasons.append(f"its seed is {stored.seed}, not {wanted.seed}")
    if stored.delay != wanted.delay:
        reasons.append(f"its delay is {stored.delay}, not {wanted.delay}")

    for index in range(len(stored.instances)):
        if wanted.find_instance(stored, index) is None:
            reasons.append(_how_instance_differs(stored, index, wanted))

    # With contexts, satisficing regret is added up during the runs, so its thresholds cannot be changed later.
    for wanted_index, (instance, thresholds) in enumerate(zip(wanted.instances, wanted.thresholds, strict=True)):
        stored_index = stored.find_instance(wanted, wanted_index)
        if thresholds is None or not instance.has_contexts or stored_index is None:
            continue
        stored_thresholds = stored.thresholds[stored_index]
        if thresholds != stored_thresholds:
            scope = f"the thresholds {stored_thresholds}" if stored_thresholds else "regret without thresholds"
            reasons.append(f"with contexts, its runs on {instance.name} hold for {scope} alone")
    return reasons + _mixed_leaps(stored, wanted)


def _mixed_leaps(stored: Manifest, wanted: Manifest) -> list[str]:
    """One agent's runs on an instance are all leapt, or all ordinary."""
    reasons = []
    for agent in wanted.agents:
        index = stored.find_instance(wanted, agent.instance)
        entry = None if index is None else stored.find_agent(index, agent)
        if entry is not None and entry.leapt != agent.leapt:
            if entry.leapt:
                reasons.append(f"its {entry.name} leapt, so adding runs needs --leap (leap=True)")
            else:
                reasons.append(f"its {entry.name} played every round, so runs can be added only without --leap (leap=)")
    return list(dict.fromkeys(reasons))


def _how_instance_differs(stored: Manifest, index: int, wanted: Manifest) -> str:
    instance = stored.instances[index]
    name = instance.name
    names = [other.name for other in wanted.instances]
    if name not in names:
        return f"it has the instance {name}, which is not among these"
    namesake = wanted.instances[names.index(name)]

    if instance == namesake:
        return _how_wrappers_differ(str(name), stored.wrappers[index], wanted.wrappers[names.index(name)])
    if isinstance(instance, InstanceFamily):
        return f"its {name} is a family that draws other instances"
    if not isinstance(instance, Instance) or not isinstance(namesake, Instance):
        return f"its {name} has other instances, or other rounds of change"
    if instance.n_objectives == namesake.n_objectives and not np.array_equal(instance.tolerance, namesake.tolerance):
        return f"its tolerance for {name} is {instance.tolerance.tolist()}, not {namesake.tolerance.tolist()}"
    return f"its {name} has other data, features (or order of them), arms, objectives or noise"


def _how_wrappers_differ(name: str, stored: Wrapping | None, wanted: Wrapping | None) -> str:
    stored_names = "no wrappers" if stored is None else " and ".join(stored.names)
    wanted_names = "no wrappers" if wanted is None else " and ".join(wanted.names)
    if stored_names == wanted_names:
        return f"its {name} was played under {stored_names} with other code, settings or state"
    return f"its {name} was played under {stored_names}, and this one has {wanted_names}"


def merged(stored: Manifest, wanted: Manifest) -> Manifest:
    """A manifest with the instances and agents of both. Stored ones keep their places, names and ids."""
    wanted_indices = range(len(wanted.instances))
    new_indices = [index for index in wanted_indices if stored.find_instance(wanted, index) is None]
    manifest = dataclasses.replace(
        stored,
        regret=wanted.regret,
        instances=stored.instances + [wanted.instances[index] for index in new_indices],
        wrappers=stored.wrappers + [wanted.wrappers[index] for index in new_indices],
        thresholds=stored.thresholds + [None] * len(new_indices),
        verdicts=stored.verdicts + [None] * len(new_indices),
        agents=list(stored.agents),
    )

    merged_indices = [manifest.index_of(wanted, index) for index in wanted_indices]
    for index, thresholds, verdict in zip(merged_indices, wanted.thresholds, wanted.verdicts, strict=True):
        if thresholds is not None:
            manifest.thresholds[index] = thresholds
        if verdict is not None:
            manifest.verdicts[index] = verdict

    n_covered = 0  # Stored agents whose every run the new command would make.
    for agent in wanted.agents:
        index = merged_indices[agent.instance]
        entry = manifest.find_agent(index, agent)
        if entry is None:
            taken = [other.name for other in manifest.agents_on(index)]
            manifest.agents.append(dataclasses.replace(agent, instance=index, name=_free_name(agent.name, taken)))
            continue
        if entry.priors == agent.priors:
            entry.declares_priors = agent.declares_priors
        if agent.runs >= entry.runs:
            entry.runs = agent.runs
            n_covered += 1

    if n_covered == len(stored.agents):  # The new command alone makes the whole folder again.
        manifest.commands = wanted.commands
    else:
        manifest.commands = list(dict.fromkeys(stored.commands + wanted.commands))

    current_versions = wanted.versions[0]
    _warn_of_other_versions(stored.versions, current_versions)
    if current_versions not in stored.versions:
        manifest.versions = [*stored.versions, current_versions]
    return manifest


def relabel(manifest: Manifest, wanted: Manifest) -> None:
    """Give the instances and agents of a merged manifest their names in `wanted`.

    A stored agent that had one of these names, with other parameters, gets a number after it.
    """
    for wanted_index, instance in enumerate(wanted.instances):
        index = manifest.index_of(wanted, wanted_index)
        manifest.instances[index] = instance  # Instances that differ only in their labels are equal.

        relabelled: list[AgentEntry] = []
        for agent in wanted.agents_on(wanted_index):
            entry = manifest.find_agent(index, agent)
            assert entry is not None
            entry.name = agent.name
            relabelled.append(entry)

        entries = manifest.agents_on(index)
        for entry in entries:
            if entry not in relabelled:
                taken = [other.name for other in entries if other is not entry]
                entry.name = _free_name(entry.name, taken)


def _free_name(name: str, taken: Container[str]) -> str:
    """The first of "name", "name (2)", "name (3)" and so on that is not taken."""
    candidate = name
    number = 1
    while candidate in taken:
        number += 1
        candidate = f"{name} ({number})"
    return candidate


def _warn_of_other_versions(earlier: list[dict[str, str]], current: dict[str, str]) -> None:
    changed = set()
    for versions in earlier:
        for library in versions.keys() & current.keys():
            if versions[library] != current[library]:
                changed.add(library)
    if changed:
        checks.warn(
            f"Not all stored runs were made with this version of {', '.join(sorted(changed))}. They are kept; "
            "--overwrite computes them again."
        )
