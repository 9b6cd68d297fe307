"""`simulate`, and the runs and checkpoints that define an experiment."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lexmab_gym.agents.kit.bases.informed import PriorWarning, wrong_prior_message
from lexmab_gym.agents.kit.names import name_of
from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError, Ints
from lexmab_gym.instances.contexts.measures import Totals, n_measures
from lexmab_gym.instances.problem import Problem, as_problem
from lexmab_gym.results.draws import blank_draws
from lexmab_gym.results.result import (
    FEWER_PULL_COUNTS,
    MAX_RUNS,
    PER_RUN,
    PULL_COUNTS,
    Result,
    recommendations_or_none,
    run_seeds,
)
from lexmab_gym.running.agent_checks import check_delay
from lexmab_gym.running.features import features_of
from lexmab_gym.running.leap_choice import NonLeaper, leap_obstacle, warn_of_long_wait
from lexmab_gym.running.progress import when_to_show
from lexmab_gym.running.recipe import Prepared, prepare
from lexmab_gym.running.scheduling import run_jobs
from lexmab_gym.running.specs import agent_specs
from lexmab_gym.running.worker import FinishedBatch, Job
from lexmab_gym.running.wrapped import WrappedEnv, wrapped_env

MAX_COUNTS = 250_000_000
"""The most pull counts in a result: runs times checkpoints times arms. They take 2 GB, judged to fit most machines."""

MAX_DELAY = 10_000_000
"""A judgement: the pulls that are on their way then take 80 MB in the compiled loop."""

# The default checkpoints cut the horizon into so many steps, once evenly and once logarithmically. A judgement: it
# gives smooth curves on either kind of axis.
_CHECKPOINT_STEPS = 50


@checks.spellchecked
def simulate(
    instance: Any,
    agent: Any,
    *,
    horizon: int,
    runs: int = 1,
    seed: int = 0,
    jobs: int | None = None,
    checkpoints: ArrayLike | None = None,
    progress: bool | None = None,
    delay: int = 0,
    leap: bool = False,
) -> Result:
    """Run fresh copies of an agent, and count their pulls.

    Unless it leaps, run r pulls exactly the arms that the Gymnasium loop pulls with `result.seeds[r]`, whatever the
    other arguments are and wherever it runs. Agents with the same seed then meet common random numbers.

    Args:
        instance: An `Instance`, a `DriftingInstance`, an `InstanceFamily`, a built-in's name, or an environment. One
            whose wrappers change what an agent meets is played with them, through Gymnasium's slower loop.
        agent: Any form that `compare` takes: a spec such as "pf-lex:epsilon=0.1", a class, a `functools.partial` of
            one, a function from the instance to an agent, or an object with `act`, `observe` and `reset`, which is
            left unchanged. With a family, all but the last are built anew for each run's instance.
        horizon: Rounds in each run.
        runs: How many runs.
        seed: Decides every run's seeds.
        jobs: How many runs at a time. Default: one for each core, or what an active joblib back end says.
        checkpoints: The rounds after which to count pulls; the horizon and each change are always among them.
            Default: about 100, half evenly spaced and half logarithmically.
        progress: Show a bar on standard error. Default: only on a terminal, once a second has passed.
        delay: The agent observes each reward after so many more choices; 0 is at once. Rewards that are still on their
            way at the horizon are never observed, though their pulls count.
        leap: Where the agent is sure of its next choices, draw the sums of their rewards at once. The result has the
            same distribution, but other pulls. An agent or an instance that does not allow it is played as usual, and
            `result.leapt` says which it was.

    Returns:
        A `Result`, with each run's pull counts and regret at every checkpoint.

    Example:
        >>> from lexmab_gym import make_agent, simulate
        >>> agent = make_agent("om-lex", "setting-1")
        >>> result = simulate("setting-1", agent, horizon=10_000, runs=2, seed=0, checkpoints=[100, 1000])
        >>> result.pulls.tolist()  # Runs by arms. Arm 0 is optimal.
        [[7104, 2764, 132], [6446, 3458, 96]]
        >>> result.regret().shape  # Runs by checkpoints by objectives.
        (2, 3, 2)
    """
    problem = as_problem(instance)
    horizon = checks.horizon(horizon)
    rounds = checkpoint_rounds(horizon, checkpoints, problem.changes)
    [result] = simulate_all([(instance, agent)], rounds, runs, seed, jobs, when_to_show(progress), delay, leap)
    return result


@checks.within_memory(PULL_COUNTS, FEWER_PULL_COUNTS)
def simulate_all(
    pairs: Sequence[tuple[Any, Any]],
    checkpoints: Ints,
    runs: int,
    seed: int,
    jobs: int | None,
    show_after: float | None,
    delay: int = 0,
    leap: bool = False,
) -> list[Result]:
    """Simulate each pair of an instance and an agent, on one pool of workers. Returns a result for each."""
    problems = [as_problem(source) for source, _ in pairs]
    runs = checked_runs(runs, len(checkpoints) * sum(problem.n_arms for problem in problems))
    seeds = run_seeds(checks.whole_number("seed", seed, 0), runs)
    horizon = int(checkpoints[-1])
    leap = checks.flag("leap", leap)

    results = []
    work = []
    for problem, (source, given_agent) in zip(problems, pairs, strict=True):
        problem.example.reward_source()  # This refuses a log whose rows were not kept.
        delay = checked_delay(delay, problem)
        env = wrapped_env(source, horizon, delay)
        [spec] = agent_specs([(None, given_agent)], problem.example, thresholds=None)
        prepared = prepare(spec, problem, horizon, features_of(source))
        check_delay(prepared.agent, delay)
        obstacle = leap_obstacle(problem, prepared.agent, delay, env) if leap else None
        leaps = leap and obstacle is None
        result = _blank_result(problem, prepared, checkpoints, seeds, delay, env, leaps)
        if obstacle is not None:
            warn_of_long_wait([NonLeaper(result.agent, obstacle)], horizon * runs)
        results.append(result)
        job = Job(
            instance=problem,
            agent=prepared.agent,
            checkpoints=checkpoints,
            runs=result.runs,
            seeds=seeds,
            thresholds=None if result.totals is None else result.totals.thresholds,
            recipe=prepared.recipe,
            delay=delay,
            env=env,
            leaps=leaps,
        )
        work.append(job)
    recommendations = np.zeros((len(pairs), runs), np.int64)
    ruled_out_counts = [0] * len(pairs)

    def copy_into_result(finished: FinishedBatch) -> None:
        if finished.error is not None:
            raise finished.error
        result = results[finished.job_index]
        result.pull_history[finished.runs] = finished.pulls
        if result.totals is not None:
            result.totals.sums[finished.runs] = finished.sums
        if result.draws is not None and finished.draws is not None:
            result.draws.means[finished.runs] = finished.draws.means
            result.draws.tolerances[finished.runs] = finished.draws.tolerances
        recommendations[finished.job_index, finished.runs] = finished.recommendations
        ruled_out_counts[finished.job_index] += int(finished.prior_ruled_out.sum())

    run_jobs(work, jobs, copy_into_result, show_after)
    for index, result in enumerate(results):
        warn_of_wrong_prior(result, ruled_out_counts[index])
        results[index] = dataclasses.replace(result, recommendations=recommendations_or_none(recommendations[index]))
    return results


def checked_delay(given: Any, problem: Problem) -> int:
    delay = checks.whole_number("delay", given, 0, MAX_DELAY)
    if delay and problem.has_contexts:
        raise InputError(
            "delay is not supported with contexts, since a late reward would have to bring its context along. Leave "
            "it out, or write the loop yourself, with agent.observe(action, reward, observation)."
        )
    return delay


def _blank_result(
    problem: Problem,
    prepared: Prepared,
    checkpoints: Ints,
    seeds: Ints,
    delay: int,
    env: WrappedEnv | None,
    leaps: bool,
) -> Result:
    """A result whose arrays are still to be filled in."""
    n_runs = len(seeds)
    agent_class = type(prepared.agent)
    return Result(
        instance=problem,
        agent=name_of(agent_class) or agent_class.__name__,
        parameters=prepared.parameters,
        priors=prepared.priors,
        declares_priors=prepared.declares_priors,
        checkpoints=checkpoints,
        runs=np.arange(n_runs),
        seeds=seeds,
        pull_history=np.zeros((n_runs, len(checkpoints), problem.n_arms), np.int64),
        totals=_blank_totals(problem, prepared.priors, n_runs, len(checkpoints)),
        draws=blank_draws(problem, n_runs),
        delay=delay,
        wrappers=() if env is None else env.names,
        leapt=leaps,
    )


def _blank_totals(instance: Problem, priors: dict[str, Any], n_runs: int, n_checkpoints: int) -> Totals | None:
    """None without contexts. Satisficing regret is added up if the agent has a threshold for every objective."""
    try:
        thresholds = checks.per_objective("thresholds", priors.get("thresholds"), instance.n_objectives).tolist()
    except InputError:
        thresholds = None
    n_columns = n_measures(instance, thresholds)
    if n_columns == 0:
        return None
    return Totals(np.zeros((n_runs, n_checkpoints, n_columns)), thresholds)


def warn_of_wrong_prior(result: Result, n_ruled_out: int) -> None:
    """`n_ruled_out` is the number of runs whose rewards rule out the agent's prior."""
    if n_ruled_out:
        where = f"{result.agent}, in {n_ruled_out:,} of {len(result.runs):,} runs"
        priors = {name: "each run's own" if value == PER_RUN else value for name, value in result.priors.items()}
        checks.warn(f"{where}: {wrong_prior_message(priors)}", PriorWarning)


def checked_runs(runs: Any, counts_per_run: int) -> int:
    """The user's number of runs, if their pull counts are within the limit."""
    n_runs = checks.whole_number("runs", runs, 1, MAX_RUNS)
    n_counts = n_runs * counts_per_run
    if n_counts > MAX_COUNTS:
        raise InputError(
            f"The result would hold {n_counts:,} pull counts (runs times checkpoints times arms), "
            f"and the limit is {MAX_COUNTS:,}. Ask for at most {MAX_COUNTS // counts_per_run:,} runs, or give "
            "simulate fewer checkpoints."
        )
    return n_runs


def checkpoint_rounds(horizon: int, wanted: ArrayLike | None = None, changes: Sequence[int] = ()) -> Ints:
    """The `wanted` rounds or else the default ones, with the changes and the horizon, in order and without repeats."""
    if wanted is None:
        logarithmic = np.geomspace(1, horizon, _CHECKPOINT_STEPS + 1)
        even = np.linspace(0, horizon, _CHECKPOINT_STEPS + 1)[1:]
        rounds = np.concatenate([logarithmic, even]).round().clip(min=1)
    else:
        rounds = checks.numbers("checkpoints", wanted)
        is_valid = (rounds >= 1) & (rounds <= horizon) & (rounds % 1 == 0)
        if rounds.ndim != 1 or not is_valid.all():
            raise InputError(
                f"checkpoints must be a list of whole numbers of rounds, from 1 to the horizon, {horizon:,}."
            )
    reached = [change for change in changes if change < horizon]
    if len(reached) < len(changes):
        checks.warn(
            f"The horizon, {horizon:,}, ends before the change at round {changes[len(reached)]:,} has any pull."
        )
    return np.union1d(rounds, [*reached, horizon]).astype(np.int64)
