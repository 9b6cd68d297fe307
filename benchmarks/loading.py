"""Time and peak memory of reading a log, beside pandas reading the same file and averaging it by arm."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from lexmab_gym.common.text import Table

READERS = {
    "ours": "Instance.from_log(path, arm='variant', objectives=['converted', 'revenue', 'min:seconds'])",
    "pandas": "__import__('pandas').read_csv(path).groupby('variant').mean(numeric_only=True)",
}
# A fresh process for each, so that imports and memory are counted. Linux only.
MEASURE = """
import re, sys, time
from lexmab_gym import Instance
path, started = sys.argv[1], time.perf_counter()
{}
print(time.perf_counter() - started, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def write_log(path, millions):
    rng, size = np.random.default_rng(0), 1_000_000
    for million in range(millions):
        columns = {
            "user": million * size + np.arange(size),
            "variant": rng.choice(["control", "blue button", "free shipping", "coupon"], size),
            "converted": rng.choice(["yes", "no"], size),
            "revenue": rng.exponential(30, size).round(2),
            "seconds": rng.lognormal(0, 1, size),
        }
        pd.DataFrame(columns).to_csv(path, mode="a", header=million == 0, index=False)


def measure(statement, path):
    command = [sys.executable, "-c", MEASURE.format(statement), path]
    seconds, kilobytes = np.min([np.array(subprocess.check_output(command).split(), float) for _ in range(3)], axis=0)
    return seconds, kilobytes * 1024 / 1e9


rows = []
with tempfile.TemporaryDirectory() as folder:
    for millions in (1, 10):
        write_log(path := Path(folder, f"{millions}.csv"), millions)
        ours, theirs = (measure(statement, path) for statement in READERS.values())
        cells = [f"{seconds:.1f} s, {memory:.2f} GB" for seconds, memory in (ours, theirs)]
        rows.append(
            [f"{millions * 10**6:,}", f"{path.stat().st_size / 1e6:.0f} MB", *cells, f"{ours[0] / theirs[0]:.1f}"]
        )
print(Table(["rows", "file", *READERS, "ratio of times"], rows).markdown())
