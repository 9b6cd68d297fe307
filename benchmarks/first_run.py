"""The first `lexmab compare`, with nothing compiled, beside that of release 0.2.0. Exits with 1 on a miss.

It takes that release from git, so run it in a clone.
"""

import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np
from suite import conclude

ROOT = Path(__file__).resolve().parent.parent
RELEASE_COMMIT = "e84bc19"
AGENTS = [
    *("om-lex", "nom-lex", "pf-lex", "kl-om-lex", "kl-nom-lex", "lex-imed", "lex-thompson"),
    *("linear-ucb:weights=[1,1]", "linear-ucb:weights=[1,0.1]", "linear-thompson:weights=[1,0.1]"),
    *("chebyshev-ucb", "random"),
]
"""That release's default agents."""
REPEATS = 9
MAX_RATIO = 0.7


def unpack_release(folder):
    archive = folder / "release.tar"
    subprocess.run(["git", "archive", "--output", archive, RELEASE_COMMIT], cwd=ROOT, check=True)
    with tarfile.open(archive) as files:
        files.extractall(folder / "release", filter="data")
    return folder / "release"


def first_run(source, folder):
    """In seconds. Python's bytecode is kept from run to run, as an installation has it."""
    scratch = tempfile.mkdtemp(dir=folder)
    environment = os.environ | {
        "PYTHONPATH": str(source),
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
        "NUMBA_CACHE_DIR": scratch,
    }
    command = [sys.executable, "-m", "lexmab_gym", "compare", *(f"--agent={agent}" for agent in AGENTS)]
    started = time.perf_counter()
    subprocess.run(command, cwd=scratch, env=environment, check=True, capture_output=True)
    return time.perf_counter() - started


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sources = [ROOT, unpack_release(folder)]
        pairs = [[first_run(source, folder) for source in sources] for _ in range(1 + REPEATS)]
    ours, released = np.transpose(pairs[1:])  # The first pair writes the bytecode.

    low, ratio, high = np.quantile(ours / released, [0.25, 0.5, 0.75])
    print(
        f"now {np.median(ours):.1f} s, 0.2.0 {np.median(released):.1f} s: {ratio:.2f} ({low:.2f} to {high:.2f}) times"
    )
    conclude({f"at most {MAX_RATIO} times": ratio <= MAX_RATIO})


if __name__ == "__main__":
    main()
