"""`compare`: the Python counterpart of `lexmab compare`."""

import contextlib
import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.common.text import as_label
from lexmab_gym.instances.problem import Problem, as_problem
from lexmab_gym.running.leap_choice import warn_of_long_wait
from lexmab_gym.running.progress import when_to_show
from lexmab_gym.studies.comparison import Comparison
from lexmab_gym.studies.plan import ExecutionOptions, Plan, generated
from lexmab_gym.studies.stored import StoredResults, load_results


@checks.spellchecked
def compare(
    instances: Any = "setting-1",
    agents: Any = None,
    *,
    horizon: int = 100_000,
    runs: int = 100,
    seed: int = 0,
    regret: str | None = None,
    thresholds: ArrayLike | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    delay: int = 0,
    leap: bool = False,
) -> StoredResults:
    """Run every agent on every instance, as `lexmab compare` does.

    If an agent raises, the others finish, and then its error is raised. With `out`, all finished runs are kept.

    Args:
        instances: One, a list, or a dictionary whose keys are labels. Each is an `Instance`, a `DriftingInstance`, an
            `InstanceFamily`, a built-in's name, or an environment, which is played with its wrappers as in `simulate`.
        agents: One, a list, or a dictionary whose keys are labels. Each is a spec such as "pf-lex:epsilon=0.1", a
            class, a `functools.partial` of a class, an agent, or a function from the instance to an agent.
            `make_agent` fills in what a spec or a class lacks. Default: our agents and the baselines.
        horizon: Rounds in a run.
        runs: Runs of each agent.
        seed: Decides every run's noise. Within a run, all agents meet common random numbers.
        regret: The kind that tables and plots show: "priority-based", "priority-free", "satisficing" or "excess".
        thresholds: For satisficing regret, the means that are good enough, in the units of a log's columns.
        out: A result folder. Only what it lacks is computed, and all that it holds is returned. None keeps nothing.
        overwrite: Delete the results in `out` first.
        jobs: How many runs at a time. Default: one for each core.
        scheduler: The address of a Dask cluster to run on.
        progress: Show a bar on standard error. Default: only on a terminal.
        delay: Agents observe each reward after so many more choices, as in `simulate`.
        leap: Play the agents that allow it with leaps, as in `simulate`. Each result's `leapt` says which did.

    Returns:
        `StoredResults`, with a `Result` for each instance and agent, and their tables and plots.

    Example:
        >>> from lexmab_gym import compare
        >>> agents = {"lexicographic": "om-lex", "uniform": "random"}
        >>> results = compare("setting-1", agents, horizon=10_000, runs=5, seed=0)
        >>> for result in results:
        ...     print(f"{result.agent}: {result.optimal_share:.0%} of pulls were optimal")
        lexicographic: 69% of pulls were optimal
        uniform: 33% of pulls were optimal
    """
    sources = []
    problems = []
    for number, (label, given) in enumerate(with_labels("instance", instances), start=1):
        problem = _as_problem(given)
        sources.append(given)
        problems.append(problem.labelled(label or problem.name or f"instance {number}"))
    labelled_agents = [] if agents is None else with_labels("agent", agents)
    plan = Plan(labelled_agents, horizon, runs, seed, regret, thresholds, delay, leap)
    comparison = Comparison(problems, plan, _command(plan), relabels=True, sources=sources)
    warn_of_long_wait(comparison.non_leapers, comparison.rounds_per_agent)

    is_kept = out is not None
    with tempfile.TemporaryDirectory(prefix="lexmab-") if out is None else contextlib.nullcontext(out) as folder:
        options = ExecutionOptions(Path(folder), overwrite, jobs, scheduler, when_to_show(progress), is_kept)
        failures = comparison.run(options).failures
        if failures:
            name, error = next(iter(failures.items()))
            note = f"{name} failed."
            if is_kept:
                note += f" The runs that finished are kept in {out}."
            error.add_note(note)
            raise error
        return load_results(folder)


def with_labels(what: str, given: Any) -> list[tuple[str | None, Any]]:
    """From one item, a list or a dictionary: pairs of a label, or None, and an item."""
    pairs: list[tuple[str | None, Any]]
    if isinstance(given, Mapping):
        pairs = [(as_label(label), item) for label, item in given.items()]
    elif isinstance(given, str | type) or hasattr(given, "act") or not isinstance(given, Iterable):
        pairs = [(None, given)]
    else:
        pairs = [(None, item) for item in given]
    if not pairs:
        raise InputError(f"There is no {what} to compare. Give at least one.")
    return pairs


def _as_problem(given: Any) -> Problem:
    """Text may also be the spec of a generated instance, as on the command line."""
    if isinstance(given, str):
        instance = generated(given)
        if instance is not None:
            return instance
    return as_problem(given)


def _command(plan: Plan) -> str:
    """The call, as a result folder records it. Instances and agents cannot be written out, so "..." stands for them."""
    settings = {
        "horizon": plan.horizon,
        "runs": plan.runs,
        "seed": plan.seed,
        "regret": plan.regret,
        "thresholds": checks.plain(plan.thresholds),
    }
    keywords = [f"{name}={value!r}" for name, value in settings.items() if value is not None]
    delay = checks.plain(plan.delay)
    if delay != 0:
        keywords.append(f"delay={delay!r}")
    if checks.flag("leap", plan.leap):
        keywords.append("leap=True")
    return f"lexmab_gym.compare({', '.join(['...', *keywords])})"
