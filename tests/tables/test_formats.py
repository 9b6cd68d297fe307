import csv
import gzip
import io
import json
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import about, means_of, workbook

from lexmab_gym import Instance
from lexmab_gym.common.checks import InputError


def load(path):
    return means_of(Instance.from_log(path, arm="a", objectives="x"))


def delimited(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue().encode()


def records(rows):
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]


def frame(rows):
    return pd.DataFrame(rows[1:], columns=rows[0])


def arff(rows):
    lines = ["@relation r", *(f"@attribute {title!r} string" for title in rows[0]), "@data"]
    return "\n".join(lines + [",".join(map(repr, row)) for row in rows[1:]]).encode()


FORMATS = {
    "csv": delimited,
    "semicolons": lambda rows: delimited(rows, ";"),
    "tabs in UTF-16": lambda rows: delimited(rows, "\t").decode().encode("utf-16"),
    "gzip": lambda rows: gzip.compress(delimited(rows), mtime=0),
    "json": lambda rows: json.dumps({"about": "runs", "runs": records(rows)}, indent=1).encode(),
    "json by column": lambda rows: frame(rows).to_json().encode(),
    "json split": lambda rows: frame(rows).to_json(orient="split").encode(),
    "jsonl": lambda rows: "\n".join(map(json.dumps, records(rows))).encode(),
    "arff": arff,
    "xlsx": lambda rows: workbook(Log=rows),
    "parquet": lambda rows: frame(rows).to_parquet(),
}
SPELLINGS = {
    "typed": float,
    "plain": lambda x: f"{x:.2f}",
    "exponent": lambda x: f"{x:.9e}",
    "dollars": lambda x: f"${x:,.2f}",
    "decimal comma": lambda x: f"{x:.2f}".replace(".", ","),
    "percent": lambda x: f"{100 * x:.0f}%",
    "milliseconds": lambda x: f"{x:.2f} ms",
    "clock": lambda x: f"{x // 3600:.0f}:{x // 60 % 60:02.0f}:{x % 60:05.2f}",
}


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from(["ant", "NA", "007", "b c", "é", "x,y", 'q"t', "B"]), min_size=2, max_size=3, unique=True),
    st.lists(st.lists(st.integers(0, 10**6), min_size=3, max_size=3), min_size=1, max_size=3),
    st.sampled_from(list(FORMATS)),
    st.sampled_from(list(SPELLINGS)),
    st.sampled_from(["long", "stacked", "file per arm", "wide", "ratio"]),
)
def test_any_format_shape_and_spelling_gives_the_same_means(tmp_path_factory, arms, quarters, form, spelling, shape):
    if form == "arff" and spelling == "decimal comma":  # The format has none.
        spelling = "plain"
    values = np.array(quarters)[:, : len(arms)] / 4
    cells = [list(map(SPELLINGS[spelling], row)) for row in values]
    long = [[arm, cell, 2] for row in cells for arm, cell in zip(arms, row, strict=True)]
    tables, options = {"log": [["a", "x", "n"], *long]}, {"arm": "a", "objectives": "min:x"}
    if shape == "stacked":
        tables = {"one": [["a", "x", "n"], long[0]], "two": [["N", "X", "A"], *(row[::-1] for row in long[1:])]}
    elif shape == "file per arm":
        tables = {arm: [["n", "x"], *([2, row[i]] for row in cells)] for i, arm in enumerate(arms)}
        options["arm"] = "@file"
    elif shape == "wide":
        tables, options = {"log": [[f"{arm} took" for arm in arms], *cells]}, {"objectives": "{arm} took"}
    elif shape == "ratio":
        values, options["objectives"] = values / 2, "x/n"
    folder = tmp_path_factory.mktemp("formats")
    for name, rows in tables.items():
        (folder / f"{name}.dat").write_bytes(FORMATS[form](rows))
    instance = Instance.from_log([folder / f"{name}.dat" for name in tables], **options)
    assert means_of(instance) == about(**dict(zip(arms, values.mean(axis=0), strict=True)))


ROWS = [["a", "x", "note"], ["p", "1.5 ms", "so, 'so'"], ["q", "0:01:05", ""], ["p", "900 µs", "{}"], ["q", "2 s", "-"]]
SCRAPS = [*(bytes([byte]) for byte in b"\"',;\t\n\r{}[]:%@\\?-. 0\x00\xff"), b"1e999", b"null", b"\\ud800", b"Total"]


def mangled(content, rng):
    for _ in range(rng.integers(1, 4)):
        start = rng.integers(len(content) + 1)
        content = content[:start] + SCRAPS[rng.integers(len(SCRAPS))] + content[start + rng.choice([0, 1, 9]) :]
    return content


def with_sheet(content, edit):
    edited = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(edited, "w") as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name)) if name.endswith("sheet2.xml") else old.read(name))
    return edited.getvalue()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("form", [*FORMATS, "inside xlsx"])
def test_damage_ends_in_a_result_or_our_own_error(saved, form):
    rng, content, endings = np.random.default_rng(0), FORMATS[form.removeprefix("inside ")](ROWS), set()
    for _ in range(150):
        damaged = with_sheet(content, lambda xml: mangled(xml, rng)) if "inside" in form else mangled(content, rng)
        try:
            endings.add(bool(np.isfinite(list(load(saved(damaged)).values())).all()))
        except InputError:
            endings.add("refused")
    assert endings - {True} == {"refused"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"a": ' * 40 + "1" + "}" * 40 + '\n{"a": 1}', "nested more than 32"),
        ("[" * 100_000, "nested more than 32"),
        (json.dumps([{f"k{key}": 1} for key in range(10_001)]), "10,000 different keys"),
        ('{"a": "p", "x": 1}\n{"a": "q", "x"', "not valid JSON"),
        ('[{"a": "p", "x": 1}, 7]', "entry 2 is no record"),
        ("@relation r\n@attribute a string\n@attribute x real\n", "no @data"),
        ("@relation r\n@attribute a string\n@attribute x real\n@data\np,1\nq\n", "Line 6 has 1 values"),
        ("@relation r\n@attribute a string\n@attribute x real\n@data\np,1\nq,?\n", "Line 6, column 'x'"),
    ],
    ids=lambda text: text[:20],
)
def test_limits_and_faults(saved, content, message):
    with pytest.raises(ValueError, match=message):
        load(saved(content))


def test_json_has_a_size_limit(saved, monkeypatch):
    monkeypatch.setattr("lexmab_gym.tables.formats.json_text.MAX_JSON_BYTES", 10)
    with pytest.raises(ValueError, match="limit for JSON"):
        load(saved('[{"a": "p", "x": 1}]'))


def edited_workbook(edit):
    book = openpyxl.load_workbook(io.BytesIO(workbook(Log=[["a", "x"], ["p", 1], ["q", 2]])))
    edit(book["Log"])
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize("tag", [None, b"", b'<dimension ref="A1"/>', b'<dimension ref="A1:XFD1048576"/>'])
def test_only_cells_that_hold_something_count_towards_the_size(saved, tag):
    def retagged(content):
        return with_sheet(content, lambda xml: xml if tag is None else re.sub(rb"<dimension[^>]*>", tag, xml))

    bold = edited_workbook(lambda sheet: setattr(sheet["XFD1000000"], "font", openpyxl.styles.Font(bold=True)))
    assert load(saved(retagged(bold))) == about(p=1, q=2)
    stray = edited_workbook(lambda sheet: sheet.cell(1_000_000, 16_384, "x"))
    with pytest.raises(ValueError, match="reaches cell XFD1000000"):
        load(saved(retagged(stray)))


def test_a_merged_label_covers_its_rows(saved):
    def merge(sheet):
        sheet.append([None, 4])
        sheet.merge_cells("A3:A4")

    assert load(saved(edited_workbook(merge))) == about(p=1, q=3)
