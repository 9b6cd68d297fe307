"""Families, drift, delay and wrappers in result folders, and older folders beside them."""

import functools
import json
import shutil

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import ClipReward, TransformReward
from support import SAMPLES, contents

from lexmab_gym import DriftingInstance, Instance, InstanceFamily, compare, load_results, make_agent, simulate
from lexmab_gym.agents import compiled_agent
from lexmab_gym.results.ranking import standings
from lexmab_gym.results.result import run_seeds
from lexmab_gym.results.store import read_folder
from lexmab_gym.running.wrapped import wrapped_env
from lexmab_gym.studies.comparison import Comparison
from lexmab_gym.studies.default_agents import default_agents
from lexmab_gym.studies.plan import Plan, generated

SMALL = {"horizon": 60, "runs": 3, "jobs": 1}
BEFORE = Instance([[0.9, 0.1], [0.5, 0.5]])
AFTER = Instance([[0.1, 0.1], [0.5, 0.5]])
CHANGE = 33  # None of the usual checkpoints.
DRIFTING = DriftingInstance([BEFORE, AFTER], at=[CHANGE])
FAMILY = InstanceFamily.uniform(3, 2, tolerance=[0.1, 0])
other_versions = pytest.mark.filterwarnings("ignore:Not all stored runs were made with this version")


@pytest.fixture(autouse=True)
def _no_plots(monkeypatch):
    """They would take most of the time, and tests/views has them."""
    monkeypatch.setattr("lexmab_gym.studies.comparison._write_views", lambda *_: [])


class Greedy:
    """It follows the first objective's latest rewards, so that wrappers and delay change its pulls."""

    def __init__(self, n_arms, n_objectives):
        self.n_arms = n_arms

    def reset(self, seed=None):
        self.latest = np.ones(self.n_arms)

    def act(self, observation):
        return self.recommend()

    def observe(self, action, reward):
        self.latest[action] = (self.latest[action] + reward[0]) / 2

    def recommend(self):
        return int(self.latest.argmax())


class Declared(Greedy):
    priors = {}  # noqa: RUF012


class Told(Greedy):
    def __init__(self, n_arms, n_objectives, optimal_means):
        super().__init__(n_arms, n_objectives)


def bandit(instance="setting-1"):
    return gym.make("LexBandit-v0", instance=instance)


def transformed(function):
    return TransformReward(bandit(), function)


def all_kinds_of_problem():
    return {
        "family": FAMILY,
        "drifting": DRIFTING,
        "drifting family": InstanceFamily(lambda rng: DriftingInstance([Instance(rng.random((2, 2))), AFTER], [7])),
        "mixed noise": Instance(BEFORE.means, noise=["bernoulli", "student:5"], noise_scale=[[1, 2], [1, 3]]),
        "plain": "setting-1",
        "negated": transformed(lambda reward: -reward),
    }


def edit_a_piece(folder, edit):
    path = next(folder.glob("pulls/*/*.npz"))
    with np.load(path) as file:
        arrays = dict(file)
    edit(arrays)
    np.savez(path, **arrays)


def assert_refused(folder, message, *arguments, **options):
    before = contents(folder)
    with pytest.raises(ValueError, match=f"different experiment.*{message}"):
        compare(*arguments, out=folder, **SMALL | options)
    assert contents(folder) == before


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_folder_carries_on_and_gives_what_simulate_gives(tmp_path, jobs):
    compare(all_kinds_of_problem(), Told, delay=2, out=tmp_path, **SMALL | {"runs": 1})
    first_runs = contents(tmp_path / "pulls")
    results = compare(all_kinds_of_problem(), Told, delay=2, regret="excess", out=tmp_path, **SMALL | {"jobs": jobs})
    assert first_runs.items() < contents(tmp_path / "pulls").items()

    frame = results.to_frame("excess")
    for label, problem in all_kinds_of_problem().items():
        stored = results.result("Told", label)
        expected = simulate(problem, Told, delay=2, **SMALL)
        for name in ("checkpoints", "pull_history", "recommendations", "delay", "wrappers"):
            assert np.array_equal(getattr(stored, name), getattr(expected, name))
        assert (stored.instance, stored.priors) == (expected.instance, expected.priors)
        assert frame[frame["instance"] == label]["regret"].tolist() == expected.regret("excess").ravel().tolist()
    assert results.table()["instance"].tolist() == list(all_kinds_of_problem())
    assert results.result("Told", "negated").wrappers == ("TransformReward",)
    assert results.result("Told", "negated").pulls.tolist() != results.result("Told", "plain").pulls.tolist()
    assert "delay=2" in results.commands[0]


def test_the_version_3_sample_still_opens():
    expected = json.loads((SAMPLES / "results-v3-figures.json").read_text())
    results = load_results(SAMPLES / "results-v3")
    assert [result.instance.name for result in results] == list(expected)
    for result in results:
        figures = expected[result.instance.name]
        assert result.regret("excess")[:, -1] == pytest.approx(np.array(figures["excess"]))
        assert result.recommendations.tolist() == figures["recommendations"]
        assert list(result.wrappers) == figures["wrappers"]


def test_only_a_users_agent_with_no_priors_is_not_declared():
    results = compare(BEFORE, [Greedy, Declared, Told], **SMALL)
    assert [result.declares_priors for result in results] == [False, True, True]


def test_a_drifting_instance_joins_a_folder_with_its_change_as_a_checkpoint(tmp_path):
    compare({"before": BEFORE}, Greedy, out=tmp_path, **SMALL)
    results = compare({"before": BEFORE, "drifting": DRIFTING}, Greedy, out=tmp_path, **SMALL)
    assert CHANGE not in results.result("Greedy", "before").checkpoints
    assert np.array_equal(results.result("Greedy", "drifting").regret(), simulate(DRIFTING, Greedy, **SMALL).regret())
    later = DriftingInstance([BEFORE, AFTER], at=[CHANGE + 1])
    assert_refused(tmp_path, "other rounds of change", {"before": BEFORE, "drifting": later}, Greedy)


def test_another_delay_or_other_wrappers_are_refused(tmp_path):
    doubled = transformed(lambda reward: 2 * reward)
    compare(doubled, Greedy, out=tmp_path, **SMALL)
    assert_refused(tmp_path, "delay is 0, not 1", doubled, Greedy, delay=1)
    assert_refused(tmp_path, "under TransformReward, and this one has no wrappers", bandit(), Greedy)
    assert_refused(tmp_path, "with other code", transformed(lambda reward: 3 * reward), Greedy)

    # Using an environment does not make it another.
    doubled.reset(seed=5)
    doubled.step(doubled.action_space.sample())
    assert doubled.spec is not None
    assert len(compare(gym.wrappers.TimeLimit(doubled, 5), Greedy, out=tmp_path, **SMALL)) == 1


class Scaler:
    def __init__(self, factor):
        self.factor = factor

    def __call__(self, reward):
        return self.factor * reward


class Noisy(gym.RewardWrapper):
    def __init__(self, env, seed):
        super().__init__(env)
        self.rng = np.random.default_rng(seed)

    def reward(self, reward):
        return reward + self.rng.normal()


@pytest.mark.parametrize(
    "wrap",
    [
        lambda number: transformed(lambda reward: number * reward),
        lambda number: transformed(functools.partial(np.multiply, number)),
        lambda number: transformed(Scaler(number)),
        lambda number: transformed(Scaler(number).__call__),
        lambda number: transformed(np.full(2, number).__mul__),
        lambda number: transformed([np.sqrt, np.square][number - 1]),
        lambda number: ClipReward(bandit(), 0, 1 / number),
        lambda number: Noisy(bandit(), number),
        lambda number: transformed(ClipReward(bandit(), 0, 1 / number).func),
    ],
)
def test_wrappers_are_known_by_what_they_do(wrap):
    options = SMALL | {"runs": 1, "horizon": 2}
    assert len(compare({"a": wrap(1), "b": wrap(2)}, Greedy, **options)) == 2
    with pytest.raises(ValueError, match="repeats an earlier one"):
        compare({"a": wrap(1), "b": wrap(1)}, Greedy, **options)


def family_but_for_run(run, exception):
    """It is like FAMILY, except that this run's draw goes through `exception`."""
    marked = FAMILY.draw(int(run_seeds(0, run + 1)[run, 0]))

    def draw(rng):
        instance = Instance(rng.random((3, 2)), tolerance=[0.1, 0])
        return exception(instance) if instance == marked else instance

    return InstanceFamily(draw)


@pytest.mark.parametrize("change", [lambda drawn: Instance(drawn.means / 2), lambda drawn: Instance(drawn.means)])
def test_a_family_must_still_draw_the_stored_instances(tmp_path, change):
    compare(FAMILY, Greedy, out=tmp_path, **SMALL)
    assert_refused(tmp_path, "draws other instances", InstanceFamily.uniform(3, 2), Greedy)
    assert_refused(tmp_path, "another instance in run 2", family_but_for_run(2, change), Declared, runs=1)


def test_agents_that_met_different_instances_are_not_compared(tmp_path):
    factors = iter([1, 0.5])
    unsteady = family_but_for_run(1, lambda drawn: Instance(drawn.means * next(factors)))
    with pytest.raises(ValueError, match="different instances of instance 1 in run 1"):
        compare(unsteady, [Greedy, Declared], **SMALL)


@pytest.mark.parametrize(("fault", "message"), [(lambda _: 1 / 0, "ZeroDivisionError"), (lambda _: BEFORE, "n_arms=2")])
def test_a_draw_that_fails_loses_no_finished_run(tmp_path, fault, message):
    with pytest.raises(ValueError, match=f"family's draw .*{message}"):
        compare(family_but_for_run(2, fault), Greedy, out=tmp_path, **SMALL)
    with pytest.warns(UserWarning, match="has 2 of 3 runs"):
        load_results(tmp_path)
    [mended] = compare(FAMILY, Greedy, out=tmp_path, **SMALL)
    assert np.array_equal(mended.regret(), simulate(FAMILY, Greedy, **SMALL).regret())


def test_agents_that_differ_only_in_each_runs_parameters_are_two(tmp_path):
    def told(offset):
        return lambda instance: make_agent(Told, instance, optimal_means=instance.optimal_means - offset)

    for offset in (0.1, 0.2, 0.1):
        results = compare(FAMILY, told(offset), out=tmp_path, **SMALL)
    assert [result.parameters for result in results] == [{"optimal_means": "per run"}] * 2


def test_ranking_on_a_family_is_paired_over_runs(tmp_path):
    def always(pick):
        def build(instance):
            agent = Greedy(2, 1)
            agent.arm = int(pick(instance.means))
            agent.act = lambda observation: agent.arm
            return agent

        return build

    # Against these thresholds, regret varies far more between instances than between the two agents.
    family = InstanceFamily(lambda rng: Instance(rng.permutation([[0], [0.01]]) + 0.9 * rng.random()))
    compare(family, {"worse": always(np.argmin), "better": always(np.argmax)}, thresholds=1, out=tmp_path, **SMALL)
    [board] = read_folder(tmp_path).boards
    assert [standing.rank for standing in standings(board)] == [2, 1]


@pytest.mark.parametrize(
    ("problem", "name", "edit"),
    [
        (FAMILY, "means", lambda arrays: arrays["means"].fill(0.5)),
        (FAMILY, "means", lambda arrays: arrays.pop("means")),
        (FAMILY, "tolerances", lambda arrays: arrays["tolerances"].fill(np.nan)),
        (FAMILY, "recommendations", lambda arrays: arrays["recommendations"].fill(3)),
        (FAMILY, "recommendations", lambda arrays: arrays.update(recommendations=np.zeros(9))),
        ("contextual-linear", "excess", lambda arrays: arrays["excess"].fill(-1)),
        ("contextual-linear", "excess", lambda arrays: arrays["excess"].fill(np.nan)),
    ],
)
def test_an_edited_array_is_refused_and_recomputed(tmp_path, problem, name, edit):
    expected = compare(problem, Greedy, out=tmp_path, **SMALL).to_frame("excess")
    edit_a_piece(tmp_path, edit)
    with pytest.raises(ValueError, match=f"is damaged.*'{name}'"):
        load_results(tmp_path)
    with pytest.warns(UserWarning, match="computed again"):
        assert compare(problem, Greedy, out=tmp_path, **SMALL).to_frame("excess").equals(expected)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda document: document.update(delay=-1), "delay"),
        (lambda document: document.pop("delay"), "delay"),
        (lambda document: document["wrappers"].pop(), "wrappers"),
        (lambda document: document["wrappers"][-1].update(names="Clip"), "wrappers"),
        (lambda document: document["agents"][0].update(declares_priors="no"), "declares_priors"),
        (lambda document: document["instances"][0].update(at=[5]), "do not fit"),
        (lambda document: document["instances"][0].update(family=1), "family"),
        (lambda document: document["instances"][1].update(at=[]), "at must have"),
    ],
)
def test_an_edited_field_is_refused(tmp_path, edit, message):
    path = shutil.copytree(SAMPLES / "results-v3", tmp_path / "o") / "experiment.json"
    document = json.loads(path.read_text())
    edit(document)
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match=f"is damaged.*{message}"):
        load_results(path.parent)


@other_versions
def test_a_version_2_folder_carries_on_without_excess_regret(tmp_path):
    shutil.copytree(SAMPLES / "results-v2", tmp_path, dirs_exist_ok=True)
    (tmp_path / ".lock").touch()
    manifest = read_folder(tmp_path).manifest
    instances = manifest.instances
    options = {"horizon": manifest.horizon, "seed": manifest.seed, "runs": 2, "jobs": 1}
    assert_refused(tmp_path, "without excess regret", instances, "lex-ridge", regret="excess", **options)

    old_runs = contents(tmp_path / "pulls")
    compare(instances, "lex-ridge", out=tmp_path, **options)
    assert contents(tmp_path / "pulls") == old_runs

    # One agent then has a run of each version.
    [entry] = [agent for agent in manifest.agents_on(1) if agent.name == "lex-ridge"]
    (tmp_path / "pulls" / entry.id / "000001-000001.npz").unlink()
    results = compare(instances, "lex-ridge", out=tmp_path, **options)
    result = results.result("lex-ridge", "linear")
    assert np.array_equal(result.regret(), simulate(instances[1], "lex-ridge", **options).regret())
    with pytest.raises(ValueError, match=r"excess regret .* an earlier release"):
        result.regret("excess")
    assert all("excess" not in board.kinds for board in read_folder(tmp_path).boards)


def Last(counts, means, t, rng):
    return len(counts) - 1


@other_versions
@pytest.mark.filterwarnings("ignore:Some stored runs of")
def test_a_ready_made_rule_records_no_private_attributes_and_its_old_runs_are_reused(tmp_path):
    agent_class = compiled_agent(compile=False)(Last)
    agent_class.__module__ = "__main__"  # As in the script that made the sample.
    agents = [agent_class(3, 2), make_agent("random", "setting-1")]
    options = {"horizon": 10, "runs": 1, "jobs": 1}
    assert compare("setting-1", agents[0], **options).result("Last").parameters == {}

    shutil.copytree(SAMPLES / "results-v1-ready-made", tmp_path, dirs_exist_ok=True)
    assert [result.declares_priors for result in load_results(tmp_path)] == [False, True]
    old_runs = contents(tmp_path / "pulls")
    results = compare("setting-1", agents, out=tmp_path, **options)
    assert [result.recommendations for result in results] == [None, None]
    assert contents(tmp_path / "pulls") == old_runs


def test_default_agents_fit_every_kind_of_problem():
    problems = all_kinds_of_problem()
    negated = problems.pop("negated")
    problems["plain"] = generated("uniform:n_arms=10,n_objectives=2,tolerance=[0.1,0]")
    assert problems["plain"] == InstanceFamily.uniform(10, 2, tolerance=[0.1, 0])
    plan = Plan([], horizon=60, runs=1, seed=0, regret=None, thresholds=None)
    Comparison([problem.labelled(label) for label, problem in problems.items()], plan, "")  # It builds and checks all.

    env = wrapped_env(negated, plan.horizon, delay=0)
    with pytest.warns(UserWarning, match="rewards leave the instance's range"):
        specs = default_agents(Instance.named("setting-1"), env)
    for spec in specs:
        lowest_accepted, _ = make_agent(spec.algorithm, negated, **spec.parameters).reward_limits()
        assert (lowest_accepted <= -1).all()


def test_delay_with_contexts_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(ValueError, match="delay is not supported with contexts"):
        compare(["setting-1", "contextual-linear"], Greedy, delay=1, out=tmp_path, **SMALL)
    assert not contents(tmp_path)


def test_the_sample_of_leapt_runs_opens_whole():
    [result] = load_results(SAMPLES / "results-v3-leapt")
    assert result.leapt
    assert result.pulls.tolist() == [[9_997_366, 2502, 132], [9_996_323, 3581, 96]]
