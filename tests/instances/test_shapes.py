import datetime
import json

import gymnasium as gym
import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import DATA, about, interact, means_of, needs_data

from lexmab_gym import Instance, make_agent, simulate

quietly = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_file_is_the_arm(saved):
    paths = [saved("ms\n900 µs\n1.1 ms\n", "old/runs.csv"), saved('{"MS": "2 s"}\n{"MS": "4 s"}', "new/runs.jsonl")]
    instance = Instance.from_log(paths, arm="@file", objectives="min:ms")
    assert means_of(instance) == about(**{"new/runs": 3e6, "old/runs": 1000})
    assert instance.origin.units == ("µs",)


def test_each_file_has_its_own_decimal_mark(saved):
    paths = [saved("a;x\np;1,5\nq;2,5\n", "de.csv"), saved("a,x\np,2.5\nq,3.5\n", "en.csv")]
    assert means_of(Instance.from_log(paths, arm="a", objectives="x")) == about(p=2, q=3)


def test_a_file_that_lacks_a_column_is_named(saved):
    with pytest.raises(ValueError, match=r"two\.csv.*'x'"):
        Instance.from_log([saved("a,x\np,1\n"), saved("a,y\nq,1\n", "two.csv")], arm="a", objectives="x")


@pytest.mark.parametrize(
    ("columns", "arm", "objective"),
    [
        ({"@file": ["p", "q"], "km/h": [1, 0], "km": [5, 5], "h": [1, 1]}, "@file", "km/h"),
        ({"a": ["p", "q"], "{arm}": [1, 0]}, "a", "{arm}"),
        ({"a": ["p", "q"], "type": ["text/html", "image"]}, "a", "type=text/html"),
    ],
)
def test_a_columns_own_name_comes_first(columns, arm, objective):
    assert means_of(Instance.from_log(columns, arm=arm, objectives=objective)) == about(p=1, q=0)


def test_columns_for_each_arm():
    table = {"id": [1, 2], "a ok": ["y", "n"], "b ok": ["y", "y"], "a ms": [1, 3], "B ms": [5, 7], "c ms": [0, 0]}
    with pytest.warns(UserWarning, match="left out: c ms"):
        instance = Instance.from_log(table, objectives=["{arm} ok", "min:{arm} ms"])
    assert (means_of(instance), instance.objective_names) == (about(a=[0.5, 2], b=[1, 6]), ("ok", "ms"))


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ({"n": [9, 4], "p": [1, 0], "q": [1, 1]}, {"objectives": "{arm}", "case": "n"}),
        ({"n": [9, 4], "p": [1, 0], "q": [1, 1]}, {"objectives": "{arm}", "arms": ["p", "q"]}),
        ({"job": ["x", "y"], "p": ["won", "lost"], "q": ["won", "won"]}, {"objectives": "{arm}=won"}),
        ({"tries": [4, 6], "p": [1, 4], "q": [4, 6]}, {"objectives": "{arm}/tries"}),
    ],
)
def test_which_columns_are_arms(table, options):
    assert means_of(Instance.from_log(table, **options)) == about(p=0.5, q=1)


def test_a_column_that_adds_up_the_others_is_no_arm():
    p, q = np.array([1, 5, 2, 8]), np.array([3, 1, 9, 7])
    with pytest.raises(ValueError, match="'both' looks like a total"):
        Instance.from_log({"p": p, "q": q, "both": p + q}, objectives="{arm}")


def test_dropping_a_wide_row_drops_it_for_every_arm():
    with pytest.warns(UserWarning, match="Dropped 1 of 3"):
        instance = Instance.from_log({"p": [1, None, 3], "q": [2, 99, 4]}, objectives="{arm}", drop_missing=True)
    assert means_of(instance) == about(p=2, q=3)


@pytest.mark.parametrize(
    "totals", ["Total,,20\n", "Sum,all,20\n", "Subtotal,p,6\nSubtotal,q,14\n", ",Grand Total,20\n", ",Average,5\n"]
)
def test_totals_are_left_out_by_name(saved, totals):
    with pytest.warns(UserWarning, match="Row 6.*left out"):
        instance = Instance.from_log(
            saved(f"day,a,x\nMo,p,2\nMo,q,6\nTu,p,4\nTu,q,8\n{totals}"), arm="a", objectives="x"
        )
    assert means_of(instance) == about(p=3, q=7)


def test_an_arm_may_be_called_mean():
    table = {"pooling": ["max", "mean", "cls"] * 2, "x": [1, 7, 3, 2, 8, 4]}
    assert means_of(Instance.from_log(table, arm="pooling", objectives="x")) == about(cls=3.5, max=1.5, mean=7.5)


REPLAYS = {
    "a rate": ({"x": [1, 30, 2, 2], "n": [10, 40, 2, 8]}, "x/n", [0.62, 0.4]),
    "a minimized rate": ({"x": [1, 30, 2, 2], "n": [10, 40, 2, 8]}, "min:x/n", [-0.62, -0.4]),
    "another ratio": ({"x": [1.5, 30, 2, 3], "n": [0.5, 3, 2, 0]}, "min:x/n", [-9, -2.5]),
    "a skipped amount": ({"x": [1.5, None, 2, 3]}, "x", [1.5, 2.5]),
}


@quietly
@pytest.mark.parametrize("name", REPLAYS)
def test_a_replays_mean_is_the_truth(name):
    columns, objective, means = REPLAYS[name]
    instance = Instance.from_log({"a": list("ppqq"), **columns}, arm="a", objectives=objective, skip_missing=True)
    assert instance.means[:, 0] == pytest.approx(means)
    env = gym.make("LexBandit-v0", instance=instance, horizon=None)
    env.reset(seed=0)
    for arm, mean in enumerate(means):
        rewards = np.array([env.step(arm)[1][0] for _ in range(4000)])
        assert abs(rewards.mean() - mean) <= 4 * rewards.std() / np.sqrt(4000)
        assert (set(abs(rewards)) == {0, 1}) == ("rate" in name)
    result = simulate(instance, make_agent("lex-thompson", instance), horizon=200, runs=1)
    env_seed, agent_seed = result.seeds[0].tolist()
    actions, _ = interact(make_agent("lex-thompson", instance, seed=agent_seed), instance, 200, env_seed)
    assert result.pulls[0].tolist() == np.bincount(actions, minlength=2).tolist()


@quietly
def test_an_arm_with_no_value_is_ranked_only_if_it_is_out_anyway():
    table = {"a": list("ppqq"), "ok": [1, 1, 0, 0], "ms": [4, 6, None, None]}
    assert Instance.from_log(table, arm="a", objectives=["ok", "min:ms"], skip_missing=True).optimal_arms == (0,)
    with pytest.raises(ValueError, match="'q' has no value of ms"):
        Instance.from_log(table, arm="a", objectives=["min:ms", "ok"], skip_missing=True)


SPANS = [datetime.timedelta(seconds=s) for s in (1, 2, 70, 80)]
FRAMES = {
    "pandas categories": pd.DataFrame({"a": pd.Categorical(list("ppqq"), list("qpz")), "x": SPANS}),
    "pandas nullable": pd.DataFrame({"a": list("ppqq"), "x": [1, 2, 70, 80]}).convert_dtypes(),
    "pandas index": pd.DataFrame({"a": list("ppqq"), "x": [1, "2", 70.0, 80]}).set_index("a"),
    "polars text": pl.DataFrame({"a": list("ppqq"), "x": SPANS}),
    "polars categories": pl.DataFrame({"a": pl.Series(list("ppqq"), dtype=pl.Categorical), "x": [1, 2, 70, 80]}),
    "polars enum": pl.DataFrame({"a": pl.Series(list("ppqq"), dtype=pl.Enum(list("zqp"))), "x": [1, 2, 70, 80]}),
    "polars lists": pl.DataFrame({"a": ["p", "q"], "x": [[1, 2], [70, 80]]}),
    "records": [{"a": "p", "x": 1.5}, {"x": 75, "a": "q"}],
    "two frames": [pd.DataFrame({"a": ["p"], "x": [1.5]}), pl.DataFrame({"X": [75], "A": ["q"]})],
}


@pytest.mark.parametrize("name", FRAMES)
def test_frames(name):
    assert means_of(Instance.from_log(FRAMES[name], arm="a", objectives="x")) == about(p=1.5, q=75)


@pytest.mark.parametrize("library", [pd, pl])
def test_records_inside_a_frame(library):
    frame = library.DataFrame({"a": ["p", "q"], "usage": [{"tokens": 3}, {"tokens": 5}]})
    assert means_of(Instance.from_log(frame, arm="a", objectives="usage.tokens")) == about(p=3, q=5)


def test_bins_are_arms_in_their_order():
    frame = pd.DataFrame({"age": pd.cut([1, 3, 7, 12], [0, 5, 10, 20]), "x": [1, 2, 3, 4]})
    instance = Instance.from_log(frame, arm="age", objectives="x")
    assert list(means_of(instance).items()) == [("(0, 5]", [1.5]), ("(5, 10]", [3]), ("(10, 20]", [4])]


def test_a_single_value_beside_a_list_counts_once(saved):
    runs = [{"a": "p", "ms": [1, 1, 1], "kb": 10}, {"a": "p", "ms": [5], "kb": 20}, {"a": "q", "ms": [3], "kb": 1}]
    instance = Instance.from_log(saved(json.dumps(runs)), arm="a", objectives=["ms", "kb"])
    assert means_of(instance) == about(p=[2, 15], q=[3, 1])


@needs_data
def test_language_models_in_a_column_each():
    objectives = ["{arm}|quality", "min:{arm}|dollars"]
    instance = Instance.from_log(DATA / "llm-routing.csv", objectives=objectives, tolerance=[0.02, 0])
    found = {arm: (round(quality, 4), round(1000 * cost, 2)) for arm, (quality, cost) in means_of(instance).items()}
    assert sorted(found.values()) == [(0.7921, 0.03), (0.925, 0.5), (0.9267, 0.89), (0.9344, 15.01)]
    assert [instance.arm_names[arm] for arm in instance.optimal_arms] == ["mistralai/mistral-large-2512"]


@needs_data
def test_solvers_in_arff():
    runs = DATA / "bnsl-2016" / "algorithm_runs.arff"
    instance = Instance.from_log(runs, arm="algorithm", objectives=["runstatus=ok", "min:runtime"])
    solved, seconds = means_of(instance)["ilp-141"]
    assert (instance.arm_names[instance.optimal_arms[0]], round(solved, 3), round(seconds)) == ("ilp-141", 0.879, 1158)
