"""The keys of records match as a header's titles do."""

import json

import pandas as pd
import pytest
from support import about, means_of

from lexmab_gym import Instance

SOURCES = {
    "lines": lambda records, saved: saved("\n".join(json.dumps(record) for record in records)),
    "array": lambda records, saved: saved(json.dumps(records)),
    "under a key": lambda records, saved: saved(json.dumps({"runs": records})),
    "numbered": lambda records, saved: saved(json.dumps(dict(enumerate(records)))),
    "python": lambda records, saved: records,
}


def load(source, objective, arm="m"):
    return means_of(Instance.from_log(source, arm=arm, objectives=objective))


@pytest.mark.parametrize("form", SOURCES)
@pytest.mark.parametrize("name", ["error", "Error", "ERROR"])
def test_case_and_spacing_do_not_count(saved, monkeypatch, form, name):
    monkeypatch.setattr("lexmab_gym.tables.formats.json_text._RECORDS_PER_BATCH", 2)
    records = [{"m": "a", "Error": "boom"}, {"M": "a", "error ": "boom"}, {"m": "b", "error": "boom"}, {"m": "b"}]
    assert load(SOURCES[form](records, saved), f"{name}=") == about(a=0, b=0.5)


@pytest.mark.parametrize("form", SOURCES)
def test_nested_keys(saved, form):
    records = [
        {"m": "a", "Usage ": {"tokens": 1}},
        {"m": "a", "usage": {" Tokens": 3}},
        {"m": "b", "usage": [{"tokens": 4}, {"TOKENS": 8}]},
    ]
    assert load(SOURCES[form](records, saved), "usage.tokens") == about(a=2, b=6)


def test_records_in_a_frame():
    frame = pd.DataFrame({"m": ["a", "b", "b"], "run": [{"Error": "boom"}, {"error": "boom"}, {}]})
    assert load(frame, "run.error=") == about(a=0, b=0.5)


def test_records_keyed_by_name(saved):
    assert load(saved('{"a": {"X": 1}, "b": {"x": 2}}'), "x", arm="index") == about(a=1, b=2)


@pytest.mark.parametrize("form", SOURCES)
def test_keys_of_one_record_stay_apart(saved, form):
    records = [{"m": "a", "n": 1, "N": 10}, {"m": "b", "n": 2, "N": 20}]
    assert load(SOURCES[form](records, saved), "N") == about(a=10, b=20)

    records.append({"m": "b", "n": 3})
    with pytest.warns(UserWarning, match="separate columns"):
        assert load(SOURCES[form](records, saved), "n") == about(a=1, b=2.5)


def test_lines_of_arrays_may_repeat_their_header(saved):
    lines = '["m", "state"]\n["a", "ok"]\n["b", "no"]\n\ufeff["State", "m"]\n["ok", "b"]\n'
    assert load(saved(lines), "state=ok") == about(a=1, b=0.5)


@pytest.mark.parametrize("step", [1, -1])
def test_a_table_of_records_without_keys_is_refused_in_a_stack(saved, step):
    sources = [saved("[{}]"), pd.DataFrame({"m": ["a", "b"], "x": [1, 2]})]
    with pytest.raises(ValueError, match="Its records are all empty"):
        load(sources[::step], "x")
