"""Skipping ahead changes no pull, and leaping changes no distribution."""

import csv
import json
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import agent_for, small_log

from lexmab_gym import DriftingInstance, Instance, InstanceFamily, compare, load_results, make_agent, simulate
from lexmab_gym.agents.kit.rule import ANY_ARM
from lexmab_gym.instances.rewards import environment_rng
from lexmab_gym.running import engine, leaping
from lexmab_gym.running.programs import leaping_program

pytestmark = pytest.mark.filterwarnings("ignore::lexmab_gym.agents.PriorWarning")

SIGNIFICANCE = 1e-3
RUNS = 1500
HORIZON = 20_000
CHECKPOINTS = [4000, 10_000]

# The best arm becomes the worst, so that when an agent leaves it depends on every reward that it has leapt over.
BEFORE = [[0.7, 0.6], [0.7, 0.2], [0.2, 0.9]]
AFTER = [[0.1, 0.1], [0.7, 0.6], [0.2, 0.9]]
TIED = [[0.7, 0.6], [0.7, 0.6], [0.2, 0.9]]

# Settings with which each has stopped exploring by the time of the change.
LEAPERS = {
    "om-lex": {"noise_scale": 0.5},
    "nom-lex": {"noise_scale": 0.5},
    "pf-lex": {"noise_scale": 0.5, "epsilon": 0.25},
    "kl-om-lex": {},
    "kl-nom-lex": {},
    "lex-imed": {},
    "lexelim-out": {"noise_scale": 0.2},
    "lexelim-in": {"noise_scale": 0.02},
    "pe-cs": {"tolerance": 0.1},
    "random": {},
}


def changing(first=BEFORE, **keywords):
    return DriftingInstance([Instance(first, **keywords), Instance(AFTER, **keywords)], at=[4000])


def agent_on(name, problem):
    return agent_for(name, problem.instance_at(0), **LEAPERS[name])


def least_p_value(problem, agent):
    """Of the tests that each arm's pulls by each checkpoint are alike, with Bonferroni's correction."""
    options = {"horizon": HORIZON, "runs": RUNS, "checkpoints": CHECKPOINTS}
    leapt = simulate(problem, agent, seed=1, leap=True, **options)
    ordinary = simulate(problem, agent, seed=2, **options)
    assert leapt.leapt
    assert (leapt.pull_history.sum(axis=2) == leapt.checkpoints).all()
    ours, theirs = (result.pull_history.reshape(RUNS, -1) for result in (leapt, ordinary))
    p_values = stats.ks_2samp(ours, theirs, method="asymp").pvalue
    return p_values.min() * len(p_values)


@pytest.mark.parametrize("name", LEAPERS)
def test_bernoulli_leaps_have_the_ordinary_distribution(name):
    assert least_p_value(changing(), agent_on(name, changing())) > SIGNIFICANCE


@pytest.mark.parametrize("name", ["om-lex", "nom-lex"])
def test_leaps_among_several_candidates_do_too(name):
    assert least_p_value(changing(TIED), agent_on(name, changing(TIED))) > SIGNIFICANCE


@pytest.mark.parametrize("noise", ["gaussian", ["bernoulli", "gaussian"]])
@pytest.mark.parametrize("name", ["om-lex", "pf-lex", "kl-nom-lex"])
def test_gaussian_leaps_do_too(name, noise):
    problem = changing(noise=noise, noise_scale=[[0.5, 0.2], [0.3, 0.4], [0.1, 0.1]])
    assert least_p_value(problem, agent_on(name, problem)) > SIGNIFICANCE


@pytest.mark.parametrize("name", ["om-lex", "pf-lex", "kl-om-lex"])
def test_that_test_catches_leaps_that_are_too_long(name, monkeypatch):
    def with_narrow_limits(instance):
        return leaping.distributions_of(instance)._replace(limits=np.array([[0.65, 0.55], [0.75, 0.65]]))

    monkeypatch.setattr(engine, "distributions_of", with_narrow_limits)
    assert least_p_value(changing(), agent_on(name, changing())) < SIGNIFICANCE


def test_that_test_catches_sums_that_vary_too_little(monkeypatch):
    def with_less_noise(instance):
        distributions = leaping.distributions_of(instance)
        return distributions._replace(scales=0.8 * distributions.scales)

    monkeypatch.setattr(engine, "distributions_of", with_less_noise)
    problem = changing(noise="gaussian", noise_scale=0.5)
    assert least_p_value(problem, agent_on("kl-nom-lex", problem)) < SIGNIFICANCE


@pytest.mark.parametrize("n_rounds", [1, 20, 500, 10**11])
def test_the_sums_of_a_leap_are_binomial_and_normal(n_rounds):
    instance = Instance([[0.02, 0.7, 3]], noise=["bernoulli", "bernoulli", "gaussian"], noise_scale=[None, None, 2])
    rewards = leaping.distributions_of(instance)
    parts = make_agent("random", instance).compiled_parts()
    play_block = leaping_program(parts, environment_rng(0), rewards).compile()
    sums = np.zeros((20_000, 3))
    for row in sums:
        parts.tally.rounds[:] = parts.tally.sums[:] = 0
        play_block(rewards, n_rounds, 1)
        row[:] = parts.tally.sums[0]

    jitter = np.random.default_rng(0).random(len(sums))  # This makes a discrete distribution's ranks uniform.
    for successes, chance in zip(sums.T, (0.02, 0.7), strict=False):
        binomial = stats.binom(n_rounds, chance)
        ranks = binomial.cdf(successes) - jitter * binomial.pmf(successes)
        assert stats.kstest(ranks, "uniform").pvalue > SIGNIFICANCE
    assert stats.kstest(sums[:, 2], stats.norm(3 * n_rounds, 2 * n_rounds**0.5).cdf).pvalue > SIGNIFICANCE


@pytest.mark.parametrize("name", LEAPERS)
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32 - 1), n_rounds=st.integers(1500, 3000), chances=st.tuples(*[st.floats(0, 1)] * 2))
def test_no_rewards_break_a_promise(name, seed, n_rounds, chances):
    """`skip_ahead` is called as plain Python, and the promise is then put to `act` and `observe`."""
    instance = Instance(BEFORE)
    agent = agent_for(name, instance, seed=seed, **LEAPERS[name])
    rng = np.random.default_rng(seed)
    for draws in rng.random((n_rounds, 2)):
        arm = agent.act()
        agent.observe(arm, 1.0 * (draws < instance.means[arm]))

    arm = agent.act()
    rule, tally, state, _ = agent.compiled_parts()
    repeated_arm, promised = rule.skip_ahead(tally, state, arm, instance.reward_range.T)
    arms = np.zeros(3, int)
    allowed = arms[: rule.options(tally, state, arms)] if repeated_arm == ANY_ARM else [arm]
    for _ in range(min(promised, 3000) - 1):
        agent.observe(arm, 1.0 * (rng.random(2) < chances))
        arm = agent.act()
        assert arm in allowed


@pytest.mark.parametrize("name", ["om-lex", "nom-lex", "pf-lex", "kl-om-lex", "kl-nom-lex", "lex-imed"])
@settings(max_examples=25)
@given(seed=st.integers(0, 2**32 - 1), n_arms=st.integers(1, 8), n_objectives=st.integers(1, 3))
def test_skipping_ahead_changes_no_pull(name, seed, n_arms, n_objectives):
    """With a checkpoint after every round, nothing can be skipped. A coarse grid of means gives many ties."""
    phases = [Instance(means) for means in np.random.default_rng(seed).integers(5, size=(2, n_arms, n_objectives)) / 4]
    problem = DriftingInstance(phases, at=[4000])
    agent = agent_for(name, phases[0], **LEAPERS[name])
    every_round = simulate(problem, agent, horizon=8000, seed=seed, checkpoints=np.arange(1, 8000))
    sparse = simulate(problem, agent, horizon=8000, seed=seed, checkpoints=[4000])
    assert (sparse.pull_history == every_round.pull_history[:, [3999, -1]]).all()


@pytest.mark.parametrize("name", LEAPERS)
def test_ten_billion_rounds_can_be_played(name):
    result = simulate(Instance(BEFORE), agent_on(name, changing()), horizon=10**10, leap=True)
    assert result.pulls.sum() == 10**10
    assert result.optimal_share == pytest.approx(1 / 3 if name == "random" else 1, abs=1e-4)


def test_leapt_runs_depend_on_neither_workers_nor_the_number_of_runs():
    many = simulate("setting-1", "om-lex", horizon=10**7, runs=30, jobs=2, leap=True)
    few = simulate("setting-1", "om-lex", horizon=10**7, runs=3, jobs=1, leap=True)
    assert (few.pull_history == many.pull_history[:3]).all()
    assert "leapt" in repr(few)


def test_a_family_leaps_on_each_runs_own_instance():
    result = simulate(InstanceFamily.uniform(3, 1), "kl-nom-lex", horizon=10**8, runs=20, leap=True)
    assert result.leapt
    assert len(set(result.pulls.argmax(axis=1))) == 3
    assert result.optimal_share > 0.99


def test_a_family_is_not_leapt_in_part():
    def draw(rng):
        return Instance(BEFORE, correlation=0.5 if rng.random() < 0.01 else None)

    with pytest.raises(ValueError, match="never mixed, so leave out leap"):
        simulate(InstanceFamily(draw), "random", horizon=10, runs=2000, leap=True)


@pytest.mark.parametrize(
    ("source", "name", "delay"),
    [
        (lambda: "setting-1", "lex-auto", 0),
        (lambda: "setting-1", "om-lex", 5),
        (lambda: Instance(BEFORE, noise="gaussian"), "lex-imed", 0),
        (lambda: Instance(BEFORE, noise="student"), "om-lex", 0),
        (lambda: Instance(BEFORE, correlation=0.3), "om-lex", 0),
        (small_log, "lex-imed", 0),
        (lambda: "contextual-linear", "random", 0),
        (lambda: gym.wrappers.TransformReward(gym.make("LexBandit-v0"), lambda reward: reward / 2), "random", 0),
    ],
)
def test_what_cannot_leap_is_played_as_usual_and_says_so(source, name, delay):
    asked, usual = (simulate(source(), name, horizon=500, delay=delay, leap=leap) for leap in (True, False))
    assert not asked.leapt
    assert (asked.pull_history == usual.pull_history).all()


@pytest.mark.parametrize("play", [simulate, compare])
def test_a_long_wait_is_announced_before_it_starts(play):
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="because rewards are delayed"):
        play("setting-1", "om-lex", horizon=10**8, runs=10, delay=1, leap=True)


def test_sums_that_rounding_would_decide_are_refused():
    instance = Instance(np.add(BEFORE, 1e6), noise="gaussian", noise_scale=0.3)
    assert simulate(instance, "om-lex", horizon=10**9, leap=True).optimal_share > 0.999
    with pytest.raises(ValueError, match="rounding would drown their noise"):
        simulate(instance, "om-lex", horizon=10**10, leap=True)


def test_leap_must_be_a_bool():
    with pytest.raises(ValueError, match="leap must be True or False, got 'no'"):
        simulate("setting-1", "om-lex", horizon=10, leap="no")


def test_a_folder_resumes_leapt_runs_and_never_mixes_them(tmp_path):
    options = {"horizon": 50_000, "out": tmp_path}
    compare("setting-1", ["om-lex", "linear-ucb"], runs=2, leap=True, **options)
    compare("setting-1", ["om-lex", "linear-ucb"], runs=4, leap=True, **options)
    compare("setting-1", ["nom-lex", "linear-ucb"], runs=4, **options)
    before = sorted(tmp_path.rglob("*"))

    with pytest.raises(ValueError, match="its om-lex leapt, so adding runs needs --leap"):
        compare("setting-1", "om-lex", runs=6, **options)
    with pytest.raises(ValueError, match="its nom-lex played every round"):
        compare("setting-1", "nom-lex", runs=6, leap=True, **options)
    assert sorted(tmp_path.rglob("*")) == before

    results = {result.agent: result for result in load_results(tmp_path)}
    assert [name for name, result in results.items() if result.leapt] == ["om-lex"]
    at_once = simulate("setting-1", "om-lex", horizon=50_000, runs=4, leap=True)
    assert (results["om-lex"].pull_history == at_once.pull_history).all()


def test_the_command_says_which_leapt(lexmab):
    command = ["compare", "--agent", "om-lex", "--agent", "linear-ucb", "--horizon", "1e4", "--runs", "3", "--leap"]
    _, out, err = lexmab(*command, "--out", "long")
    assert "om-lex leapt over repeated choices" in out
    assert "linear-ucb will play every round, without leaps, because no choice is known ahead" in err

    _, out, _ = lexmab(*command, "--out", "long", "--json")
    assert [agent["leapt"] for agent in json.loads(out)["agents"]] == [True, False]
    rows = csv.DictReader(Path("long/regret.csv").read_text().splitlines())
    assert {(row["agent"], row["leapt"]) for row in rows} == {("om-lex", "1"), ("linear-ucb", "0")}
    assert "--leap" in json.loads(Path("long/experiment.json").read_text())["commands"][0]

    lexmab("report", "long")
    assert "All agents that did not leap meet the same random numbers" in Path("long/report.html").read_text()
    for table in ("table.md", "table.tex"):
        assert "om-lex leapt" in Path("long/report", table).read_text()
