"""Describe what users can rely on. `python tests/released.py VERSION` records it for a release.

Recording needs the `test` and `litellm` extras.
"""

import functools
import importlib
import inspect
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import typer.main
from support import BANDITS, CONTEXTUAL, DEEP, IDS, LEXMAB, SAMPLES, agent_for, fitted, interact, small_cases, small_log

import lexmab_gym
from lexmab_gym import DriftingInstance, Instance, InstanceFamily, load_results, make_agent, simulate
from lexmab_gym.cli import app
from lexmab_gym.common.internal import is_internal
from lexmab_gym.wrappers import LexRegret, ObserveHistory, Scalarize, VectorLexRegret

MODULES = ["lexmab_gym", *(f"lexmab_gym.{name}" for name in ("agents", "bounds", "sb3", "wrappers"))]
INSTANCES = {
    "bernoulli": Instance.named("setting-1"),
    "correlated": Instance.random(6, 3, gap=0.2, ties=[3, 1], seed=0, correlation=0.5),
    "gaussian": Instance.named("lexelim"),
    "replay": small_log(),
}
WITH_CONTEXTS = {"linear": Instance.named("contextual-linear"), "replay": small_cases()}
HARDER = {
    "family": InstanceFamily.uniform(4, 2, tolerance=[0.1, 0]),
    "drift": DriftingInstance([Instance.named("setting-1"), Instance.named("setting-3")], at=[40]),
    "heavy tails": Instance.random(4, 3, seed=0, noise=["bernoulli", "student", "lognormal"], correlation=0.3),
}


def arguments(function):
    """Each as [name, kind, default], the default as text or None."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def objects():
    found = {
        f"{module}.{name}": getattr(importlib.import_module(module), name)
        for module in MODULES
        for name in importlib.import_module(module).__all__
    }
    found |= {f"agent {name}": agent_for(name, "setting-1") for name in BANDITS + DEEP}
    found |= {f"agent {name}": agent_for(name, "contextual-linear") for name in CONTEXTUAL}
    for env_id in IDS:
        for label, env in ((env_id, gym.make(env_id).unwrapped), (f"vector {env_id}", gym.make_vec(env_id, 2))):
            found |= {label: env, f"class of {label}": type(env)}
    return found | {
        "an Instance": Instance.named("setting-1"),
        "a ContextualInstance": (cases := small_cases()),
        "a FeatureTransform": cases.transform,
        "a Router": (router := lexmab_gym.Router(["a"], ["ok"])),
        "a Verdict": router.verdict(),
        "a Result": simulate("setting-1", make_agent("random", "setting-1"), horizon=1),
        "stored results": load_results(SAMPLES / "results-v1"),
        "a LexRegret": LexRegret(gym.make(IDS[0])),
        "an InstanceFamily": HARDER["family"],
        "a DriftingInstance": HARDER["drift"],
        "a card": lexmab_gym.benchmark(quick=True),
        "an ObserveHistory": ObserveHistory(gym.make(IDS[0]), "summary"),
        "a Scalarize": Scalarize(gym.make(IDS[0]), [1, 1]),
        "a VectorLexRegret": VectorLexRegret(gym.make_vec(IDS[0], 2)),
    }


def litellm_objects():
    """Apart from the others, since they need the litellm extra."""
    offline = {"LITELLM_LOCAL_MODEL_COST_MAP": "True", "LITELLM_OFFLINE_MODE": "true"}
    with mock.patch.dict(os.environ, offline), warnings.catch_warnings(action="ignore"):
        plug = importlib.import_module("lexmab_gym.litellm")
    return {f"lexmab_gym.litellm.{name}": getattr(plug, name) for name in plug.__all__}


def interface(objects):
    """Every public name, with the arguments of those that we define and that can be called."""
    found = {}
    for label, value in objects.items():
        found[label] = arguments(value) if callable(value) and value is not lexmab_gym.agents.PriorWarning else None
        cls = value if inspect.isclass(value) else type(value)
        bases = inspect.getmro(cls)
        foreign = {name for base in bases if not base.__module__.startswith("lexmab_gym") for name in dir(base)}
        for name in dir(value):
            if not name.startswith("_") and name not in foreign and not is_internal(cls, name):
                member = inspect.getattr_static(value, name)
                is_method = inspect.isfunction(member) or isinstance(member, classmethod)
                found[f"{label}.{name}"] = arguments(getattr(value, name)) if is_method else None
    return found


def flags():
    commands = typer.main.get_command(app).commands
    return sorted(
        f"{name} {flag}{'' if getattr(option, 'is_flag', False) else ' VALUE'}"
        for name, command in commands.items()
        for option in command.params
        for flag in option.opts
    )


def key_paths(value, above=""):
    if isinstance(value, list):
        return {path for entry in value for path in key_paths(entry, above)}
    entries = value.items() if isinstance(value, dict) else ()
    return {path for key, entry in entries for path in (above + key, *key_paths(entry, f"{above}{key}."))}


def json_keys(command="compare"):
    options = {
        "compare": "--data log.csv --arm arm --objective x --agent om-lex --horizon 5 --runs 2",
        "decide": "log.csv --arm arm --objective x --control a",
        "benchmark": "--quick",
        "status": "sqlite:///router.db",
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "log.csv").write_text("arm,x\na,1\na,2\nb,3\nb,5\n")
        shutil.copy(SAMPLES / "store-v1" / "router.db", folder)
        arguments = [*LEXMAB, command, *shlex.split(options[command]), "--json"]
        done = subprocess.run(arguments, cwd=folder, capture_output=True, check=True)
    return sorted(key_paths(json.loads(done.stdout)))


def harder_pulls():
    """The counts of simulations with families, drift, heavy tails and delay."""
    counts = {}
    for label, problem in HARDER.items():
        for name in ("lex-auto", "lex-imed", "om-lex"):
            for delay in (0, 10):
                result = simulate(problem, name, horizon=3000, runs=2, seed=3, delay=delay)
                counts[f"{name}, {label}, delay {delay}"] = " ".join(map(str, result.pulls.ravel()))
    return counts


@functools.cache
def pulls(name, horizon=30_000):
    """The first arms of the Gymnasium loop, as a digit each, and the counts of a long simulation."""
    found, instances = {}, WITH_CONTEXTS if name.endswith(" in contexts") else INSTANCES
    name = name.removesuffix(" in contexts")
    for label, original in instances.items():
        instance = fitted(name, original)
        agent = agent_for(name, instance, seed=1)
        found[label] = "".join(map(str, interact(agent, instance, 150, seed=2)[0]))
        if name not in DEEP:
            counts = simulate(instance, agent, horizon=horizon, runs=2, seed=3).pulls
            found[f"{label}, simulated"] = " ".join(map(str, counts.ravel()))
    return found


def choices():
    router, rng, chosen = (
        lexmab_gym.Router(list("abc"), ["ok", "min:ms"], tolerance=[0.05, 0], seed=1),
        np.random.default_rng(2),
        "",
    )
    for _ in range(5000):
        chosen += (arm := router.choose().arm)
        router.record(arm, {"ok": rng.random() < 0.9 - 0.2 * (arm == "c"), "ms": rng.exponential(1 + (arm == "a"))})
    return {"every 25th": chosen[::25], "counts": list(map(chosen.count, "abc"))}


def choices_in_an_outage():
    """The best arm fails for a while, under a router with a floor, a cap and some keys."""
    router = lexmab_gym.Router(
        list("abc"), ["ok", "min:ms"], tolerance=[0.05, 0], explore=0.02, caps={"b": 0.9}, seed=1
    )
    rng = np.random.default_rng(2)
    chosen = ""
    for request in range(15_000):
        key = f"user {request % 70}" if request % 7 == 0 else None
        arm = router.choose(key=key).arm
        is_down = arm == "b" and 5000 <= request < 8000
        router.record(arm, {"ok": rng.random() < 0.95 and not is_down, "ms": rng.exponential(1 if arm == "b" else 2)})
        chosen += arm
    return {"every 50th": chosen[::50], "counts": [chosen.count(arm) for arm in "abc"]}


def rewards():
    found = {}
    for label, instance in INSTANCES.items():
        env, envs = gym.make(IDS[0], instance=instance), gym.make_vec(IDS[0], 2, instance=instance)
        env.reset(seed=4), envs.reset(seed=4)
        steps = [[env.step(t % 3)[1], *envs.step([1, t % 3])[1]] for t in range(100)]
        found[label] = " ".join(f"{total:.9g}" for total in np.cumsum(steps, axis=0).sum(axis=0).ravel())
    return found


if __name__ == "__main__":
    parts = {
        "interface": interface(objects()),
        "litellm": interface(litellm_objects()),
        "command line": {"flags": flags(), "json": json_keys()},
        "pulls": {
            name: pulls(name) for name in [*BANDITS, *DEEP, *(f"{each} in contexts" for each in [*CONTEXTUAL, "ppo"])]
        },
        "other commands": {command: json_keys(command) for command in ("decide", "benchmark", "status")},
        "harder pulls": harder_pulls(),
        "rewards": rewards(),
        "router": choices(),
        "router in an outage": choices_in_an_outage(),
    }
    folder = SAMPLES / f"release-{sys.argv[1]}"
    folder.mkdir()
    for part, entries in parts.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        (folder / f"{part.replace(' ', '-')}.json").write_text(f"{{\n{lines}\n}}\n")
