import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from experimenting import coins
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import DATA, SAMPLES, needs_data, run_python, seeds

from lexmab_gym import Instance, decide


def log(**arms):
    """From each arm's rows: numbers, or lists with one for each of the objectives x, y and z."""
    frames = [pd.DataFrame(np.reshape(rows, (len(rows), -1))).assign(arm=arm) for arm, rows in arms.items()]
    return pd.concat(frames).rename(columns=dict(enumerate("xyz"))).rename_axis("case").reset_index()


def on(table, objectives="x", **options):
    return decide(table, arm="arm", objectives=objectives, **options)


def flips_at(p_value, table, **options):
    """Whether the verdict is settled just above this two-sided p-value, and open just below."""
    settled = [on(table, final=True, confidence=1 - p_value * factor, **options).settled for factor in (1.001, 0.999)]
    return settled == [True, False]


@given(seeds, st.integers(3, 60), st.integers(3, 60))
def test_one_look_is_the_classical_test(seed, n, m):
    rng = np.random.default_rng(seed)
    a = rng.normal(0.5, 1, n)
    b = rng.normal(0, 2, m)
    heads = rng.random(n) < 0.7
    tails = rng.random(m) < 0.3
    pairs = min(n, m)
    wins = (heads[:pairs] > tails[:pairs]).sum()
    losses = (heads[:pairs] < tails[:pairs]).sum()
    counts = [[heads.sum(), n - heads.sum()], [tails.sum(), m - tails.sum()]]
    tests = [
        (stats.ttest_ind(a, b, equal_var=False).pvalue, log(a=a, b=b), {}),
        (stats.ttest_rel(a[:pairs], b[:pairs]).pvalue, log(a=a[:pairs], b=b[:pairs]), {"case": "case"}),
        (stats.chi2_contingency(counts).pvalue if np.sum(counts, axis=0).all() else 1, log(a=heads, b=tails), {}),
        (
            stats.chi2.sf((abs(wins - losses) - 1) ** 2 / (wins + losses), 1) if wins != losses else 1,
            log(a=heads[:pairs], b=tails[:pairs]),
            {"case": "case"},
        ),
    ]
    for p_value, table, options in tests:
        assert not 1e-9 < p_value < 0.49 or flips_at(p_value, table, **options)
    interval = on(log(a=a, b=b), final=True).to_dict()["arms"][0]["intervals"][0]
    assert interval == pytest.approx(stats.ttest_1samp(a, 0).confidence_interval(), abs=1e-3)


def test_one_look_at_a_tolerance_and_at_a_rate():
    rng = np.random.default_rng(0)
    a = rng.normal(0, 1, 80)
    b = rng.normal(0, 1, 80)
    table = log(a=np.c_[a, a + 100], b=np.c_[b, b])
    assert flips_at(
        2 * stats.ttest_ind(a + 0.6, b, equal_var=False, alternative="greater").pvalue,
        table,
        objectives=["x", "y"],
        tolerance=[0.6, 0],
    )
    interval = on(log(a=coins(7, 90), b=coins(1, 9)), final=True).to_dict()["arms"][0]["intervals"][0]
    assert interval == pytest.approx(stats.binomtest(7, 90).proportion_ci(method="wilsoncc"), abs=1e-4)


def test_the_whole_verdict():
    rng = np.random.default_rng(0)
    rates = {"slow": (0.97, 900), "quick": (0.97, 400), "flaky": (0.8, 100)}
    table = log(**{arm: np.c_[rng.random(3000) < ok, rng.gamma(4, ms / 4, 3000)] for arm, (ok, ms) in rates.items()})
    verdict = on(table, ["x", "min:y"], tolerance=[0.03, 0])
    record = verdict.to_dict()
    assert (verdict.best, verdict.settled) == (record["best"], record["settled"]) == ("quick", True)
    assert {arm["name"]: arm["out_on"] for arm in record["arms"]} == {"flaky": "x", "quick": None, "slow": "y"}
    for arm in record["arms"]:
        assert arm["means"] == pytest.approx(table[table.arm == arm["name"]][["x", "y"]].mean().tolist())
        for truth, (low, high) in zip(rates[arm["name"]], arm["intervals"], strict=True):
            assert 0.85 * truth < low < truth < high < 1.15 * truth
    assert str(verdict).endswith("Choose quick: it is best by your priorities, at 95% confidence.")


@pytest.mark.parametrize("final", [False, True])
@pytest.mark.parametrize(("case", "tolerance"), [(None, 0), (None, 0.01), ("case", 0)])
def test_the_rows_that_it_asks_for_are_about_enough(final, case, tolerance):
    a, b = np.random.default_rng(0).normal(size=(2, 200))
    a = a - a.mean() + 0.05
    b = b - b.mean()
    options = {"final": final, "case": case, "tolerance": tolerance}
    needs = on(log(a=a, b=b), **options).to_dict()["open"]["needs"]
    times = 1 + max(needs.values()) / 200
    grown = [log(a=np.tile(a, round(factor * times)), b=np.tile(b, round(factor * times))) for factor in (0.8, 1.1)]
    assert [on(table, **options).settled for table in grown] == [False, True]


def test_only_the_arm_that_lacks_rows_is_asked_for():
    verdict = on(log(a=coins(50_000, 100_000), b=coins(45, 100)))
    assert list(verdict.to_dict()["open"]["needs"]) == ["b"]
    assert re.search(r"whether a beats b on x; that takes about [\d,]+ more rows of b\.$", verdict.sentence)


@pytest.mark.parametrize("final", [False, True])
@pytest.mark.parametrize("values", [(0.5, 0.501), (0, 1), (5, 5), (1, 1e9)])
def test_one_row_an_arm_settles_nothing(values, final):
    assert not on(log(a=values[:1], b=values[1:]), final=final).settled


def test_one_arm_settles_nothing():
    with pytest.warns(UserWarning, match="single arm"):
        verdict = on(log(a=range(100)))
    assert (verdict.best, verdict.settled, "only arm" in verdict.sentence) == ("a", False, True)


@pytest.mark.parametrize("final", [False, True])
@pytest.mark.parametrize("case", [None, "case"])
@pytest.mark.parametrize(("value", "first"), [(1, "x"), (0, "x"), (0, "min:x"), (1, "min:x")])
def test_no_failure_yet_settles_through_the_tolerance(value, first, case, final):
    def after(rows, tolerance):
        noise = np.linspace(0, 1, rows)
        table = log(a=np.c_[[value] * rows, noise + 5], b=np.c_[[value] * rows, noise])
        return on(table, [first, "y"], tolerance=[tolerance, 0], final=final, case=case)

    assert [after(rows, 0.01).settled for rows in (200, 2000)] == [False, True]
    assert "no number of rows would help without a tolerance" in after(2000, 0).sentence


def test_any_other_constant_is_a_tie():
    noise = np.linspace(0, 1, 50)
    assert on(log(a=np.c_[[0.1] * 50, noise + 5], b=np.c_[[0.1] * 30, noise[:30]]), ["x", "y"]).settled


def test_a_wild_arm_costs_the_others_nothing():
    steady = np.resize([-0.1, 0, 0.1], 30)
    table = log(ant=1 + steady, bee=2 + steady, cat=np.resize([5, 3600], 30))
    with_cat, without = (on(table, "min:x", arms=arms).to_dict() for arms in (None, "ant,bee"))
    assert with_cat["settled"]
    assert with_cat["arms"][:2] == without["arms"]


def test_pairing_sees_through_hard_cases():
    hardness = 10.0 * np.arange(1, 21)
    table = log(alpha=hardness, beta=hardness + np.resize([2, 3], 20))
    assert not on(table, "min:x", final=True).settled
    wide = table.pivot(index="case", columns="arm", values="x").reset_index(drop=True)
    for verdict in (on(table, "min:x", case="case", final=True), decide(wide, objectives="min:{arm}", final=True)):
        assert (verdict.best, verdict.settled) == ("alpha", True)


def test_repeats_of_a_case_are_not_more_cases():
    once = log(a=coins(7, 10), b=coins(4, 10)[::-1])
    repeated = pd.concat([once] * 100)
    assert on(repeated).settled
    assert not on(repeated, case="case").settled
    assert not on(repeated, case="case", final=True).settled


@pytest.mark.parametrize(
    ("spoil", "rows"), [(lambda t: t.drop(3), "0 rows"), (lambda t: pd.concat([t, t[3:4]]), "2 rows")]
)
def test_a_case_that_lacks_an_arm_or_repeats_one(spoil, rows):
    table = spoil(log(a=[1, 2, 3, 90], b=[2, 3, 4, 91]))
    with pytest.raises(ValueError, match=f"the case '3' has {rows} of a, where most have 1"):
        on(table, case="case")
    with pytest.warns(UserWarning, match="1 of 4 cases.*left out"):
        assert [arm["means"] for arm in on(table, case="case", drop_missing=True).to_dict()["arms"]] == [[2], [3]]


def test_counts_that_vary_more_than_coins():
    def verdict(a, b):
        return on(log(a=np.c_[a, [1000] * len(a)], b=np.c_[b, [1000] * len(b)]), "x/y")

    assert verdict([120] * 8, [90] * 8).settled
    assert not verdict([20, 220] * 4, [170, 10] * 4).settled
    assert "one row of counts" in str(verdict([160], [90]))


def test_a_threshold_is_good_enough_and_no_floor():
    table = log(a=np.c_[coins(9990, 10_000), [9, 11] * 5000], b=np.c_[coins(9950, 10_000), [1, 3] * 5000])
    assert on(table, ["x", "min:y"]).best == "a"
    verdict = on(table, ["x", "min:y"], thresholds=[0.99, None])
    assert (verdict.best, verdict.settled) == ("b", True)
    assert (
        "but b misses the threshold of 1.5 on y, with 2." in on(table, ["x", "min:y"], thresholds=[0.99, 1.5]).sentence
    )


@pytest.mark.filterwarnings("ignore:Skipped")
def test_an_arm_with_no_value():
    table = log(a=np.c_[coins(90, 100), range(100)], b=np.c_[coins(0, 100), [np.nan] * 100])
    verdict = on(table, ["x", "min:y"], skip_missing=True)
    assert (verdict.settled, verdict.to_dict()["arms"][1]["means"]) == (True, [0, None])
    assert "while b has no value of y" in on(table, ["min:y", "x"], skip_missing=True).sentence


def test_one_look_at_a_long_tail_comes_with_a_caution():
    verdict = on(log(a=[1, 2] * 100 + [30], b=[2, 2.1] * 100), "min:x", final=True)
    assert verdict.settled
    assert "stand far out in x" in str(verdict)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.random((2, 400)) < [[0.499], [0.5]],
        lambda rng: [-rng.lognormal(-1.125, 1.5, 400), [-0.99] * 400],
    ],
    ids=["coins", "skew"],
)
def test_looking_often_is_safe(draw):
    """benchmarks/verdicts.py does this at length."""
    wrong = 0
    for seed in range(100):
        worse, better = np.array(draw(np.random.default_rng(seed)), float)
        leads = [n for n in (5, 10, 20, 30, 45, 70, 100, 150, 250, 400) if worse[:n].mean() > better[:n].mean()]
        tables = (
            {"arm": ["a"] * n + ["b"] * n, "x": np.r_[worse[:n], better[:n]]}
            for n in leads
            if stats.ttest_1samp(worse[:n] - better[:n], 0).pvalue < 0.1
        )
        wrong += any(on(table).settled for table in tables)
    assert wrong <= 5


@given(st.integers(1, 7), st.integers(1, 40), seeds, st.booleans(), st.booleans(), st.sampled_from([0, 0.3, 5]))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_table_gets_a_consistent_verdict(n_arms, rows, seed, final, paired, tolerance):
    rng = np.random.default_rng(seed)
    table = log(
        **{
            f"a{k}": np.c_[rng.random(rows) < rng.random(), rng.poisson(rng.exponential(3), (rows, 2))]
            for k in range(n_arms)
        }
    )
    table["z"] += 1
    options = {
        "objectives": ["x", "min:y", "y/z"],
        "tolerance": [tolerance, tolerance, 0],
        "case": "case" if paired else None,
    }
    verdict = on(table, final=final, **options)
    instance = Instance.from_log(table, arm="arm", **options)
    record = json.loads(json.dumps(verdict.to_dict(), allow_nan=False))
    assert instance.arm_names.index(verdict.best) in instance.optimal_arms
    for arm, dropped_at in zip(record["arms"], instance.dropped_at, strict=True):
        assert arm["behind_on"] == (None if dropped_at is None else instance.objective_names[dropped_at])
        assert arm["behind_on"] or not arm["out_on"]
        for mean, (low, high) in zip(arm["means"], arm["intervals"], strict=True):
            assert low is None or low <= mean <= high
    assert verdict.best in verdict.sentence


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confidence": 95}, "For 95%, write 0.95"),
        ({"confidence": 1}, "below 1"),
        ({"confidence": 0.05}, "at least 0.5"),
        ({"tolerance": -1}, "0 or more"),
        ({"thresholds": [1, 2]}, "length 1"),
        ({"final": "no"}, "True or False"),
        ({"confidance": 0.9}, "Did you mean 'confidence'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        on(log(a=[1], b=[2]), **options)


OPTIONS = ["--arm", "arm", "--objective", "x", "--objective", "min:y", "--tolerance", "0.2,0"]


@pytest.mark.parametrize("rows", [10, 300])
def test_the_commands_and_the_report_agree(lexmab, tmp_path, rows):
    noise = np.linspace(0, 1, rows)
    table = log(
        **{"<b>$a$": np.c_[coins(rows // 2, rows), noise], "b\x1b[0m": np.c_[coins(rows // 2, rows), noise + 1]}
    )
    table.to_csv("log.csv", index=False)
    verdict = on(table, ["x", "min:y"], tolerance=[0.2, 0])
    assert verdict.settled == (rows == 300)
    status, out, _ = lexmab("decide", "log.csv", *OPTIONS, "--plot", "plot.svg")
    assert (status, "\x1b" in out, out.splitlines()[-1]) == (0, False, str(verdict).splitlines()[-1])
    assert "&lt;b&gt;$a$" in (tmp_path / "plot.svg").read_text()
    printed = json.loads(lexmab("decide", "log.csv", *OPTIONS, "--json")[1])
    quick = ["--agent", "random", "--horizon", 2, "--runs", 1, "--out", "out", "--json", "--thresholds", "0.9,0"]
    compared = json.loads(lexmab("compare", "--data", "log.csv", *OPTIONS, *quick)[1])["verdict"]
    assert compared | {"notes": []} == printed | {"notes": []}
    (tmp_path / "log.csv").unlink()
    assert lexmab("report", "out")[0] == 0
    assert (
        f"{verdict.sentence.split(':')[0].replace('<', '&lt;').replace('>', '&gt;')}:"
        in (tmp_path / "out" / "report.html").read_text()
    )


def test_a_folder_without_a_verdict_gets_one_when_resumed(lexmab, tmp_path):
    shutil.copytree(SAMPLES / "logs-0.1.0", tmp_path, dirs_exist_ok=True)
    for says in ("has no verdict", "The verdict on the data"):
        assert lexmab("report", "csv")[0] == 0
        assert says in (tmp_path / "csv" / "report.html").read_text()
        lexmab(*(tmp_path / "commands.txt").read_text().splitlines()[0].split(), "--runs", 1)


@pytest.mark.parametrize("options", [[], ["--plot", "plot.gif"], ["--plot", "no/plot.png"], ["--thresholds", "x,1"]])
def test_a_bad_command(lexmab, saved, options):
    status, out, err = lexmab("decide", *[saved("arm,x,y\na,1,1\nb,0,0\n")] * bool(options), *OPTIONS, *options)
    assert (status, out, err[:6]) == (2, "", "Error:")


def test_deciding_needs_no_compiler(tmp_path):
    code = """
        import sys, lexmab_gym
        lexmab_gym.decide({"arm": ["a", "b"], "x": [1, 0]}, arm="arm", objectives="x")
        print({"numba", "matplotlib", "scipy"} & set(sys.modules))
    """
    assert run_python(code, tmp_path).strip() == "set()"


@needs_data
def test_language_models_against_a_bootstrap():
    objectives = ["{arm}|quality", "min:{arm}|dollars"]
    table = pd.read_csv(DATA / "llm-routing.csv")
    verdict = decide(DATA / "llm-routing.csv", objectives=objectives, tolerance=[0.02, 0])
    assert (verdict.best, verdict.settled) == ("mistralai/mistral-large-2512", True)
    quality, dollars = (table.filter(like=name) for name in ("|quality", "|dollars"))
    for rows in np.random.default_rng(0).integers(len(table), size=(200, len(table))):
        good = quality.values[rows].mean(axis=0)
        costs = dollars.values[rows].mean(axis=0)
        assert dollars.columns[np.where(good >= good.max() - 0.02, costs, np.inf).argmin()].startswith(verdict.best)


@needs_data
@pytest.mark.parametrize(("tolerance", "leader"), [(0, "Y/L"), ([0.02, 0.01, 0], "Y/N")])
def test_the_stroke_trial_against_a_bootstrap(tolerance, leader):
    table = pd.read_csv(DATA / "stroke-trial.csv").replace({"RXHEP": {"H": "M"}})
    outcomes = ["ID14", "STRK14", "NCB14"]
    options = {"arm": ["RXASP", "RXHEP"], "objectives": [f"min:{name}" for name in outcomes], "tolerance": tolerance}
    for final in (False, True):
        verdict = decide(table, final=final, **options)
        assert (verdict.best, verdict.settled) == (leader, False)
    groups = dict(list(table.groupby(table.RXASP + "/" + table.RXHEP)[outcomes]))
    rng = np.random.default_rng(0)
    redrawn = ([1 - rng.choice(rows.values, len(rows)).mean(axis=0) for rows in groups.values()] for _ in range(200))
    wins = [list(groups).index(leader) in Instance(means, tolerance=tolerance).optimal_arms for means in redrawn]
    assert 0.2 < np.mean(wins) < 0.95


@pytest.mark.parametrize("final", [False, True])
def test_an_arm_that_loses_in_every_case_is_never_chosen(final):
    def ramp_up(shift):
        visits = {"a": [9000] * 15 + [9000 - shift] * 15, "b": [1000] * 15 + [1000 + shift] * 15}
        rates = {"a": np.repeat([0.1, 0.03], 15), "b": np.repeat([0.11, 0.04], 15)}
        columns = {f"{arm} visits": visits[arm] for arm in "ab"}
        columns |= {f"{arm} signups": (rates[arm] * visits[arm]).round() for arm in "ab"}
        return decide(columns, objectives="{arm} signups/{arm} visits", final=final)

    times = np.random.default_rng(0).uniform(1, 200, 200)
    with pytest.warns(UserWarning, match="Skipped"):
        gaps = decide(
            {"b": times, "a": np.where(times < 100, 1.3 * times, np.nan)},
            objectives="min:{arm}",
            skip_missing=True,
            final=final,
        )
    for verdict in (ramp_up(4000), gaps):
        record = verdict.to_dict()
        assert (record["settled"], record["open"]["question"], record["open"]["arm"]) == (False, "uneven", "b")
        assert not any(arm["out_on"] for arm in record["arms"])
    assert (ramp_up(0).best, ramp_up(0).settled) == ("b", True)


def test_shapes_that_are_easily_misread():
    with pytest.raises(ValueError, match="as a list, with min:"):
        decide({"v": ["a", "b"], "ms": [1, 2]}, arm="v", objectives={"ms": "min"})
    with pytest.raises(ValueError, match="'n_test' looks like a size"):
        decide({"rf": [0.8, 0.7], "xgb": [0.9, 0.8], "n_test": [100, 101]}, objectives="{arm}")
    frequencies = {"v": list("aabb"), "out": ["cured", "not"] * 2, "count": [80, 20, 50, 50]}
    assert "Each row counts once" in str(decide(frequencies, arm="v", objectives="out=cured"))
