"""Time and peak memory of reading a log, beside pandas reading the same file and averaging it by arm.

Exits with 1 if a target is missed.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from suite import conclude

from lexmab_gym.common.text import Table

OURS = "Instance.from_log(path, arm='variant', objectives=['converted', 'revenue', 'min:seconds'])"
PANDAS = {
    "csv": "read_csv(path)",
    "jsonl": "read_json(path, lines=True)",
    "xlsx": "read_excel(path, engine='calamine')",
}
SIZES = [("csv", 10**6), ("csv", 3 * 10**6), ("csv", 10**7), ("jsonl", 10**6), ("xlsx", 200_000)]
# A fresh process for each, so that imports and memory are counted. Linux only.
MEASURE = """
import re, sys, time
from lexmab_gym import Instance
path, started = sys.argv[1], time.perf_counter()
{}
print(time.perf_counter() - started, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def write_log(path, rows):
    rng = np.random.default_rng(0)
    for start in range(0, rows, 10**6):
        size = min(rows - start, 10**6)
        columns = {
            "user": start + np.arange(size),
            "variant": rng.choice(["control", "blue button", "free shipping", "coupon"], size),
            "converted": rng.choice(["yes", "no"], size),
            "revenue": rng.exponential(30, size).round(2),
            "seconds": rng.lognormal(0, 1, size),
        }
        frame = pd.DataFrame(columns)
        if path.suffix == ".csv":
            frame.to_csv(path, mode="a", header=start == 0, index=False)
        elif path.suffix == ".jsonl":
            frame.to_json(path, mode="a", orient="records", lines=True)
        else:
            frame.to_excel(path, index=False)


def measure(statements, path):
    """For each, seconds and gigabytes: the best of three turns."""
    turns = [
        [subprocess.check_output([sys.executable, "-c", MEASURE.format(each), path]).split() for each in statements]
        for _ in range(3)
    ]
    return np.array(turns, float).min(axis=0) * [1, 1024 / 1e9]


def main():
    rows, figures = [], {}
    with tempfile.TemporaryDirectory() as folder:
        for kind, size in SIZES:
            write_log(path := Path(folder, f"{size}.{kind}"), size)
            peer = f"__import__('pandas').{PANDAS[kind]}.groupby('variant').mean(numeric_only=True)"
            ours, theirs = figures[kind, size] = measure([OURS, peer], path)
            cells = [f"{seconds:.1f} s, {memory:.2f} GB" for seconds, memory in (ours, theirs)]
            rows.append(
                [kind, f"{size:,}", f"{path.stat().st_size / 1e6:.0f} MB", *cells, f"{ours[0] / theirs[0]:.1f}"]
            )
    print(Table(["format", "rows", "file", "ours", "pandas", "ratio of times"], rows).markdown())
    (seconds, memory), (peer_seconds, _) = figures["csv", 10**7]
    targets = {
        "ten million rows in at most twice pandas' time": seconds <= 2 * peer_seconds,
        "under 2 GB": memory < 2,
        "ten times the rows in at most ten times the time": seconds <= 10 * figures["csv", 10**6][0][0],
    }
    conclude(targets)


if __name__ == "__main__":
    main()
