"""Take a result folder for writing: start it, or add to the same experiment."""

import contextlib
import dataclasses
import itertools
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

import filelock
import numpy as np

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.common.files import PARTIAL, refuse_to_overwrite
from lexmab_gym.instances.contexts.instance import ContextualInstance
from lexmab_gym.instances.instance import Instance
from lexmab_gym.results.contexts import CONTEXTS
from lexmab_gym.results.manifest import MANIFEST, AgentEntry, Manifest
from lexmab_gym.results.store import PULLS

_LEFTOVERS = (PARTIAL, f"{PULLS}/*/{PARTIAL}", f"{CONTEXTS}/{PARTIAL}")
_OUR_FILES = (PULLS, f"{CONTEXTS}/*.npz", "regret.csv", "regret.png", "regret-[0-9]*-*.png", "report", "report.html")


def file_stem(name: object) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", str(name)).strip("-")[:60]


def new_folder(name: str) -> Path:
    """results/NAME, or results/NAME-2 and so on: never one that exists."""
    stem = file_stem(name) or "comparison"
    for attempt in itertools.count(1):
        folder = Path("results", stem if attempt == 1 else f"{stem}-{attempt}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir(parents=True)
            break
    return folder


@contextlib.contextmanager
def writing(folder: Path, wanted: Manifest, *, overwrite: bool, relabels: bool) -> Iterator[Manifest]:
    """Lock the folder, and give its manifest with `wanted` added. A refused folder is left untouched."""
    _stored_manifest(folder, wanted, overwrite)  # Before the lock, which is itself a file.
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / ".lock")
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(f"Another process is writing to {folder}. Wait for it, or give another --out.") from None
    try:
        stored = _stored_manifest(folder, wanted, overwrite)
        for path in [path for pattern in (*_LEFTOVERS, *_OUR_FILES * overwrite) for path in folder.glob(pattern)]:
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
        manifest = wanted if stored is None else _merged(stored, wanted)
        if relabels:
            _relabel(manifest, wanted)
        manifest.write(folder)
        yield manifest
    finally:
        lock.release()


def _stored_manifest(folder: Path, wanted: Manifest, overwrite: bool) -> Manifest | None:
    if not (folder / MANIFEST).exists():
        refuse_to_overwrite(folder, _OUR_FILES)
        return None
    stored = Manifest.read(folder, wanted.instances)
    if overwrite:
        return None
    differences = [
        f"its {field} is {getattr(stored, field)}, not {getattr(wanted, field)}"
        for field in ("horizon", "seed")
        if getattr(stored, field) != getattr(wanted, field)
    ] + [_how_it_differs(each, wanted.instances) for each in stored.instances if each not in wanted.instances]
    for instance, given in zip(wanted.instances, wanted.thresholds, strict=True):
        own = stored.thresholds[stored.instances.index(instance)] if instance in stored.instances else given
        if isinstance(instance, ContextualInstance) and given not in (None, own):
            wording = f"the thresholds {own}" if own else "regret without thresholds"
            differences.append(f"with contexts, its runs on {instance.name} hold for {wording} alone")
    if differences:
        raise InputError(
            f"{folder} holds a different experiment: {'; '.join(differences)}. "
            "Give another --out (out=), or --overwrite (overwrite=True) to delete its results."
        )
    return stored


def _how_it_differs(stored: Instance, wanted: list[Instance]) -> str:
    namesake = next((instance for instance in wanted if instance.name == stored.name), None)
    if namesake is None:
        return f"it has the instance {stored.name}, which is not among these"
    if not np.array_equal(stored.tolerance, namesake.tolerance) and stored.n_objectives == namesake.n_objectives:
        return f"its tolerance for {stored.name} is {stored.tolerance.tolist()}, not {namesake.tolerance.tolist()}"
    return f"its {stored.name} has other data, features (or order of them), arms, objectives or noise"


def _merged(stored: Manifest, wanted: Manifest) -> Manifest:
    instances = stored.instances + [instance for instance in wanted.instances if instance not in stored.instances]
    thresholds = stored.thresholds + [None] * (len(instances) - len(stored.instances))
    place = [instances.index(instance) for instance in wanted.instances]
    verdicts = stored.verdicts + [None] * (len(instances) - len(stored.instances))
    for index, given, verdict in zip(place, wanted.thresholds, wanted.verdicts, strict=True):
        verdicts[index] = verdict or verdicts[index]
        thresholds[index] = thresholds[index] if given is None else given

    agents = list(stored.agents)
    covered = 0  # Stored agents whose every run this command would make.
    for agent in wanted.agents:
        fellows = [other for other in agents if other.instance == place[agent.instance]]
        if known := next(filter(agent.same_agent, fellows), None):
            covered += agent.runs >= known.runs
            known.runs = max(known.runs, agent.runs)
        else:
            agents.append(dataclasses.replace(agent, instance=place[agent.instance], name=_free_name(agent, fellows)))

    commands = (
        wanted.commands if covered == len(stored.agents) else list(dict.fromkeys(stored.commands + wanted.commands))
    )
    return dataclasses.replace(
        stored,
        regret=wanted.regret,
        instances=instances,
        thresholds=thresholds,
        verdicts=verdicts,
        agents=agents,
        commands=commands,
        versions=_with_versions(stored.versions, wanted.versions[0]),
    )


def _relabel(manifest: Manifest, wanted: Manifest) -> None:
    """A label goes to the agent that has it now. One that had it with other parameters gets a number."""
    for index, instance in enumerate(wanted.instances):
        manifest.instances[place := manifest.instances.index(instance)] = instance
        fellows, labelled = [agent for agent in manifest.agents if agent.instance == place], []
        for agent in (agent for agent in wanted.agents if agent.instance == index):
            labelled.append(next(filter(agent.same_agent, fellows)))
            labelled[-1].name = agent.name
        for other in (agent for agent in fellows if agent not in labelled):
            other.name = _free_name(other, [agent for agent in fellows if agent is not other])


def _free_name(agent: AgentEntry, fellows: list[AgentEntry]) -> str:
    names = (agent.name if attempt == 1 else f"{agent.name} ({attempt})" for attempt in itertools.count(1))
    return next(name for name in names if all(name != other.name for other in fellows))


def _with_versions(earlier: list[dict[str, str]], now: dict[str, str]) -> list[dict[str, str]]:
    changed = sorted({name for old in earlier for name in old.keys() & now.keys() if old[name] != now[name]})
    if changed:
        checks.warn(
            f"Not all stored runs were made with this version of {', '.join(changed)}. They are kept; "
            "--overwrite computes them again."
        )
    return earlier if now in earlier else [*earlier, now]
