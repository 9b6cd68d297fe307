"""`ContextualInstance`, from arrays and from tables, and the transform of a table's features."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import DATA, SAMPLES, needs_data, seeds

from lexmab_gym import ContextualInstance, FeatureTransform, Instance, make_agent, simulate

CASES = pd.DataFrame(
    {"task": list("pqrstu"), "size": [1e-3, 5, None, 1e12, 5, 70], "kind": ["x", "y", "X", None, "y", "x"]}
)
OUTCOMES = pd.DataFrame(
    {"task": list("pqrstu") * 2, "tool": list("aaaaaabbbbbb"), "ms": [1, 2, 3, 4, 6, 5, 9, 1, 8, 2, 7, 3]}
)
LONG = OUTCOMES.merge(CASES)
WIDE = OUTCOMES.pivot(index="task", columns="tool", values="ms").reset_index().merge(CASES)
ROLES = {"arm": "tool", "case": "task", "objectives": "min:ms"}
NAMES = ("size", "size is missing", "kind=x", "kind=y")


def read(table=LONG, **options):
    return ContextualInstance.from_log(table, **ROLES | {"features": ["size", "kind"]} | options)


@given(st.integers(1, 4), st.integers(1, 4), st.integers(1, 3), seeds, st.sampled_from([0, 0.25]))
def test_each_context_is_an_instance_of_its_own(n_contexts, n_arms, n_objectives, seed, tolerance):
    means = np.random.default_rng(seed).integers(5, size=(n_contexts, n_arms, n_objectives)) / 4
    whole = pickle.loads(pickle.dumps(ContextualInstance(np.zeros((n_contexts, 1)), means, tolerance=tolerance)))
    for context, table in enumerate(means):
        alone = Instance(table, tolerance=tolerance)
        for arguments in (["priority-based"], ["priority-free"], ["satisficing", 0.6]):
            assert whole.gaps(*arguments)[context].tolist() == alone.gaps(*arguments).tolist()
        for name in ("optimal_arms", "dropped_at", "optimal_means"):
            assert np.array_equal(getattr(whole, name)[context], getattr(alone, name))


def test_generated_means_are_linear_and_the_other_built_ins_are_not():
    def misfit(instance):
        design = np.c_[instance.features, np.ones(instance.n_contexts)]
        means = instance.means.reshape(instance.n_contexts, -1)
        coefficients = np.linalg.lstsq(design, means)[0]
        return np.abs(design @ coefficients - means).max()

    linear = ContextualInstance.linear(n_arms=5, n_objectives=2, n_features=5, tolerance=[0.1, 0], seed=0)
    assert linear == Instance.named("contextual-linear") != ContextualInstance.linear(tolerance=[0.1, 0], seed=1)
    assert 0.05 - 1e-12 <= linear.means.min() < linear.means.max() <= 0.95 + 1e-12
    assert misfit(linear) < 1e-12
    assert misfit(ContextualInstance.named("contextual-nonlinear")) > 0.2


def test_no_array_within_reach_is_one_that_compiled_code_trusts():
    given = np.array([[0.0, 1], [1, 0]])
    instance = ContextualInstance(given, [[[1], [0]], [[0], [1]]])
    given[:] = np.nan
    instance.features.shape = (1, 4)
    assert instance.features.tolist() == [[0, 1], [1, 0]]
    assert not any(array.flags.writeable for array in (instance.features, instance.means, instance.feature_range))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ContextualInstance([1, 2], np.zeros((2, 1, 1))), "a row per context"),
        (lambda: ContextualInstance([[1], [2]], np.zeros((3, 1, 1))), "each of the 2 rows"),
        (lambda: ContextualInstance([[np.nan]], [[[0]]]), r"features\[0, 0\] is nan"),
        (lambda: ContextualInstance([[0], [1]], [[[0]], [[1.5]]]), "1.5 in objective 0 of context 1"),
        (lambda: ContextualInstance([[0]], [[[0]]], tolerence=0), "Did you mean 'tolerance'"),
        (lambda: ContextualInstance(np.zeros((1, 1001)), [[[0]]]), "1,000 features"),
        (lambda: ContextualInstance.linear(n_arms=100, n_contexts=10**6), "limits are"),
        (lambda: ContextualInstance.random(3, 2), "ContextualInstance.linear"),
        (lambda: Instance(np.zeros((2, 2, 2))), "use ContextualInstance"),
        (lambda: read(features=None), "as features="),
        (lambda: read(case=None), "need --case"),
        (lambda: read(features="sise"), "Did you mean 'size'"),
        (lambda: read(features="z*"), "Unknown column"),
        (lambda: read(LONG[1:]), "the case 'p' has 0 rows of a"),
        (lambda: read(LONG[1:], skip_missing=True), "the case 'p' has 0 rows of a"),
        (lambda: read(LONG.assign(size=range(12))), "differs from '0' in the same case"),
        (lambda: read(LONG.assign(size=1), features="size"), "No feature is left"),
        (lambda: read(OUTCOMES, feature_table=CASES[1:]), "no row for 1 case, such as 'p'"),
        (lambda: read(OUTCOMES, feature_table=CASES.assign(task=range(6))), "share no case"),
        (lambda: read(OUTCOMES, feature_table=CASES.drop(columns="task")), "Unknown column 'task'"),
        (lambda: read(OUTCOMES, feature_table=pd.concat([CASES, CASES[:1].assign(size=2)])), "differs from"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_every_shape_of_table_gives_one_instance(saved):
    instance = read()
    assert instance.feature_names == NAMES
    assert instance.means[..., 0].tolist() == (-WIDE[["a", "b"]]).to_numpy().tolist()
    assert instance.features[:, 0] == pytest.approx(np.sqrt(12) * np.array([-0.4, -0.1, 0, 0.4, -0.1, 0.2]))
    assert instance.features[:, 1:].tolist() == [[0, 1, 0], [0, 0, 1], [1, 1, 0], [0, 0, 0], [0, 0, 1], [0, 1, 0]]
    extra = pd.concat([CASES[::-1], CASES[:1], CASES[:1].assign(task="unused")])
    wide = {"arm": None, "objectives": "min:{arm}"}
    for other in (
        read(OUTCOMES, features=None, feature_table=saved(extra.to_csv(index=False, sep=";", decimal=","))),
        read(LONG.drop(columns="size"), feature_table=CASES.drop(columns="kind")),
        read(WIDE, **wide),
        read(WIDE.drop(columns="task"), case=None, **wide),
        read(WIDE[["task", "a", "b"]], features=None, feature_table=CASES, **wide),
    ):
        assert other.features.tolist() == instance.features.tolist()
        assert other.means.tolist() == instance.means.tolist()


def test_cases_without_features_are_dropped_or_kept_as_asked():
    with pytest.warns(UserWarning, match="left out"):
        assert read(OUTCOMES, feature_table=CASES[1:], drop_missing=True).means[0, :, 0].tolist() == [-2, -1]
    with pytest.warns(UserWarning, match="every feature missing"):
        assert read(OUTCOMES, feature_table=CASES[1:], skip_missing=True).features[0].tolist() == [0, 1, 0, 0]
    with pytest.warns(UserWarning, match="lack an arm"):
        assert read(LONG[1:], drop_missing=True).n_contexts == 5


def test_repeats_and_ratios_are_taken_within_a_case():
    table = pd.concat([LONG.assign(hits=1, tries=2), LONG.assign(hits=LONG["ms"], tries=10, ms=0)])
    instance = read(table, objectives=["hits/tries", "ms"])
    ms = WIDE[["a", "b"]].to_numpy()
    assert instance.means == pytest.approx(np.stack([(1 + ms) / 12, ms / 2], axis=-1))
    with pytest.warns(UserWarning, match="Skipped"):
        uneven = read(pd.concat([LONG, LONG[:1].assign(ms=None), LONG[1:2].assign(ms=4)]), skip_missing=True)
    assert uneven.means[:3, 0, 0].tolist() == [-1, -3, -3]


@pytest.mark.parametrize(
    ("table", "options", "message", "names"),
    [
        (LONG, {"features": ["kind", "ms"]}, "ms is both a feature and an outcome", (*NAMES[2:], "ms")),
        (LONG.assign(same=1), {"features": ["size", "kind", "same"]}, "were left out: same", NAMES),
        (LONG, {"features": "*"}, "are outcomes, and were left out: ms", NAMES),
        (LONG.assign(s2=range(12)), {"features": ["s*", "kind"]}, "so the column is no feature", NAMES),
        (LONG.assign(size=list("12345?1234??")).replace("5", "oops"), {}, "'oops' is no number", NAMES),
        (
            WIDE.rename(columns={"a": "a ms", "b": "b ms"}),
            {"arm": None, "objectives": "{arm} ms", "features": "a ms"},
            "both a feature and an outcome",
            ("a ms",),
        ),
    ],
)
def test_doubtful_features_are_pointed_out(table, options, message, names):
    with pytest.warns(UserWarning, match=message):
        assert read(table, **options).feature_names == names


def test_an_outcome_under_another_name_is_pointed_out():
    a, b, size = np.random.default_rng(0).random((3, 40))
    table = {"a": a, "b": b, "size": size, "log time": np.log(b), "row id": np.arange(40)}
    with pytest.warns(UserWarning, match="log time orders the cases exactly as b's") as caught:
        instance = ContextualInstance.from_log(table, objectives="{arm}", features=["size", "*e", "r*"])
    assert (len(caught), instance.arm_names, instance.feature_names) == (1, ("a", "b"), ("size", "log time"))


@given(seeds, st.sampled_from([30, 3000]))
def test_numbers_become_their_ranks(seed, count):
    values = np.random.default_rng(seed).lognormal(0, 10, count).round(3)
    instance = ContextualInstance.from_log(
        {"a": np.ones(count), "b": np.zeros(count), "x": values}, objectives="{arm}", features="x"
    )
    assert instance.features[:, 0] == pytest.approx(
        np.sqrt(12) * ((stats.rankdata(values) - 0.5) / count - 0.5), abs=0.005
    )


def test_a_transform_is_saved_with_the_keys_of_the_stored_sample(tmp_path):
    sample = SAMPLES / "features-v1.json"
    FeatureTransform.load(sample).save(tmp_path / "features.json")
    assert (tmp_path / "features.json").read_text() == sample.read_text()


def test_a_saved_transform_takes_new_cases_in_any_form(tmp_path, saved):
    instance = read()
    instance.transform.save(tmp_path / "features.json")
    for transform in map(FeatureTransform.load, (tmp_path / "features.json", SAMPLES / "features-v1.json")):
        assert (transform.columns, transform.feature_names) == (("size", "kind"), NAMES)
        records = json.loads(CASES.to_json(orient="records"))
        as_text = pd.read_csv(io.StringIO(CASES.to_csv()), dtype=str).to_dict("records")
        for cases in (CASES, records, saved(CASES.to_csv())):
            assert transform(cases).tolist() == instance.features.tolist()
        assert [transform(case).tolist() for case in records + as_text] == instance.features.tolist() * 2
        assert transform({"size": np.inf, "kind": "Y"}).tolist() == [instance.features[3, 0], 0, 0, 1]
    with pytest.warns(UserWarning, match="a category that the log did not.*z"):
        assert not transform({"size": None, "kind": "z"})[2:].any()
    with pytest.raises(ValueError, match="Unknown column 'kind'"):
        transform({"size": 1})
    with pytest.warns(UserWarning, match="'big' is no number, and counts as missing"):
        assert transform({"size": "big", "kind": "x"}).tolist() == [0, 1, 1, 0]
    with pytest.warns(UserWarning, match="Row 4 follows an empty row"):
        transform(saved("size,kind\n1,x\n,\n2,y\n"))
    for case in (CASES.iloc[0], {"size": 1e-3, "kind": "x", "tags": ["a", "b"]}):
        assert transform(case).tolist() == instance.features[0].tolist()


@pytest.mark.parametrize(
    ("cells", "spec", "names"),
    [
        (["500 B", "1 KiB", "2 KiB", "1 MiB", "2 MiB", "1 GiB"], "x", ("x",)),
        (pd.date_range("2023-12-29", periods=6), "x", ("x",)),
        ([f"2024-01-0{day}T09:00+02:00" for day in range(1, 7)], "x", ("x",)),
        (["3090", "4090", "A100"] * 2, "x", ("x=3090", "x=4090", "x=a100")),
        (["101", "101.0", "7.0", "7", "9", "9"], "category:x", ("x=101", "x=7", "x=9")),
        (["3.1", "3.10", "3.9"] * 2, "category:x", ("x=3.1", "x=3.10", "x=3.9")),
    ],
)
def test_what_a_column_is_taken_for(cells, spec, names, saved):
    table = pd.DataFrame({"task": CASES["task"], "x": cells})
    instance = read(OUTCOMES, feature_table=table, features=spec)
    assert instance.feature_names == names
    assert len(names) > 1 or (np.diff(instance.features[:, 0]) > 0).all()
    assert instance.transform(saved(table.to_csv())).tolist() == instance.features.tolist()
    assert instance.transform(table.iloc[2]).tolist() == instance.features[2].tolist()


def test_nested_records_and_dates_as_cases():
    days = pd.date_range("2024-01-01", periods=6)
    records = [{"task": str(day.date()), "meta": {"size": size}} for size, day in enumerate(days)]
    instance = read(OUTCOMES.assign(task=[*days] * 2), feature_table=records, features="meta.size")
    assert instance.transform(records[4]).tolist() == instance.features[4].tolist() != instance.features[3].tolist()


def test_a_pattern_takes_no_arms_column_even_one_that_is_not_in_use():
    columns = {f"{arm}|{what}": np.arange(6) * 1.5 for arm in "abc" for what in ("ms", "dollars")} | {"size": range(6)}
    with pytest.warns(UserWarning, match="are outcomes"):
        instance = ContextualInstance.from_log(columns, objectives="{arm}|ms", arms="a,b", features="*")
    assert instance.feature_names == ("size",)


def test_new_cases_come_to_the_logs_unit():
    transform = read(LONG.assign(size=["1 ms", "2 s", "3 ms", "4 s", "5 ms", "6 s"] * 2), features="size").transform
    assert transform({"size": "2 s"}) == transform({"size": 2000}) != transform({"size": "2 ms"})
    for cell, message in (("2 MB", "is in MB, but was in ms"), ("big", "'big' is no number")):
        with pytest.raises(ValueError, match=message):
            transform({"size": cell})


@pytest.mark.parametrize(
    "change", [{"values": [2, 1, 3, 4]}, {"scores": [0]}, {"name": "kind"}, {"marks_gaps": "no"}, {"extra": 1}]
)
def test_a_damaged_transform_is_refused(saved, change):
    document = json.loads((SAMPLES / "features-v1.json").read_text())
    document["columns"][0] |= change
    with pytest.raises(ValueError, match="damaged"):
        FeatureTransform.load(saved(json.dumps(document)))


def test_a_transform_with_a_number_beyond_floats_is_refused(saved):
    document = json.loads((SAMPLES / "features-v1.json").read_text())
    document["columns"][0]["values"][-1] = 10**400
    with pytest.raises(ValueError, match="damaged"):
        FeatureTransform.load(saved(json.dumps(document)))


def test_on_the_command_line(lexmab, saved):
    files = "--data", saved(OUTCOMES.to_csv()), "--feature-table", saved(CASES.to_csv(), "cases.csv")
    roles = "--arm", "tool", "--objective", "min:ms", "--horizon", 50, "--runs", 2
    status, out, _ = lexmab("compare", *files, *roles, "--case", "task", "--agent", "lex-ridge", "--json")
    assert status == 0
    reported = json.loads(out)["instance"]
    assert reported["features"] == list(NAMES)
    assert reported["means"] == [[-3.5], [-5]]
    assert lexmab("compare", *files, *roles)[0] == lexmab("compare", "--feature", "size")[0] == 2


@needs_data
def test_choosing_a_solver_for_each_problem():
    instance = ContextualInstance.from_log(
        DATA / "bnsl-2016" / "algorithm_runs.arff",
        feature_table=DATA / "bnsl-2016" / "feature_values.arff",
        arm="algorithm",
        case="instance_id",
        objectives=["runstatus=ok", "min:runtime"],
        tolerance=[0.05, 0],
    )
    assert instance.optimal_means.mean(axis=0) == pytest.approx([1, -220], abs=0.5)
    result = simulate(instance, make_agent("lex-ridge", instance), horizon=10_000, runs=2)
    assert result.mean_rewards[:, 0].mean() > 0.97
