"""A batch of finished runs as one file in a result folder."""

import functools
import io
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lexmab_gym.common import checks
from lexmab_gym.common.checks import Bools, Floats, InputError, Ints
from lexmab_gym.common.files import write_atomically
from lexmab_gym.results.result import MAX_RUNS, run_seeds


class Runs(NamedTuple):
    runs: Ints
    seeds: Ints
    pulls: Ints
    prior_ruled_out: Bools
    sums: Floats
    """Runs by checkpoints by measures, of which there are none without contexts."""

    def take(self, rows: Ints | Bools) -> "Runs":
        return Runs._make(array[rows] for array in self)


def write_piece(folder: Path, piece: Runs) -> None:
    content = io.BytesIO()
    arrays = {field: array for field, array in piece._asdict().items() if array.size}
    np.savez_compressed(content, agent_id=folder.name, **arrays)
    folder.mkdir(parents=True, exist_ok=True)
    write_atomically(folder / f"{piece.runs[0]:06d}-{piece.runs[-1]:06d}.npz", content.getvalue())


class Expected(NamedTuple):
    """What an experiment says of every piece of one agent."""

    checkpoints: Ints
    n_arms: int
    measures: Floats
    """What a pull can add to the sums: a row for each arm in each context."""
    seed: int


def read_pieces(folder: Path, expected: Expected, *, remove_damaged: bool) -> Runs:
    """All of an agent's stored runs, in order.

    A piece that cannot be read is named in a warning, and left out. One that reads but contradicts the experiment
    was edited, so the folder is refused, unless its runs are about to be computed again.
    """
    pieces = [Runs._make(np.zeros(shape, kind) for shape, kind in _layout(0, expected))]
    outcome = "Its runs are computed again" if remove_damaged else "Repeat the comparison to restore its runs"
    for path in sorted(folder.glob("[0-9]*.npz")):
        content = path.read_bytes()  # A file that cannot be opened is not thereby damaged.
        try:
            piece = _decode(content, folder.name)
        except MemoryError:
            raise
        except Exception as error:  # A damaged zip file can raise almost anything.
            fault = type(error).__name__
        else:
            if not (fault := _contradiction(piece, expected)):
                pieces.append(piece)
                continue
            if not remove_damaged:
                raise InputError(f"{path} is damaged: {fault}. {outcome}.")
        checks.warn(f"{path} is damaged ({fault}). {outcome}.")
        if remove_damaged:
            path.unlink()
    together = Runs._make(map(np.concatenate, zip(*pieces, strict=True)))
    return together.take(np.unique(together.runs, return_index=True)[1])


def _decode(content: bytes, agent_id: str) -> Runs:
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:  # Zip checks each array's CRC.
        if str(arrays["agent_id"]) != agent_id:
            raise ValueError("another agent's runs")
        runs, seeds, pulls, ruled_out = (arrays[field] for field in Runs._fields[:4])
        return Runs(
            runs, seeds, pulls, ruled_out, arrays["sums"] if "sums" in arrays else np.zeros((*pulls.shape[:2], 0))
        )


def _layout(runs: int, expected: Expected) -> list[tuple[tuple[int, ...], type]]:
    history = runs, len(expected.checkpoints)
    shapes = [(runs,), (runs, 2), (*history, expected.n_arms), (runs,), (*history, expected.measures.shape[1])]
    return list(zip(shapes, (np.int64, np.int64, np.int64, bool, np.float64), strict=True))


def _contradiction(piece: Runs, expected: Expected) -> str:
    count, (checkpoints, _, measures, seed) = piece.runs.size, expected
    for field, array, (shape, kind) in zip(Runs._fields, piece, _layout(count, expected), strict=True):
        if (array.shape, array.dtype.kind) != (shape, np.dtype(kind).kind):
            return f"its {field!r} do not fit the arms and checkpoints of experiment.json"
    if not count or piece.runs.min() < 0 or piece.runs.max() >= MAX_RUNS or (np.diff(piece.runs) <= 0).any():
        return "its 'runs' are not run numbers in order"
    if (piece.seeds != _seeds(seed, 1 << int(piece.runs.max()).bit_length())[piece.runs]).any():
        return "its 'seeds' do not follow from its 'runs' and the seed in experiment.json"
    if piece.pulls.min() < 0 or piece.pulls.max() > checkpoints[-1] or (piece.pulls.sum(axis=2) != checkpoints).any():
        return "its 'pulls' do not add up to the rounds in the 'checkpoints' of experiment.json"
    steps, rounds = np.diff(piece.sums, axis=1, prepend=0), np.diff(checkpoints, prepend=0)[:, None]
    low, high = (measures.min(axis=0), measures.max(axis=0)) if measures.size else (np.zeros(0), np.zeros(0))
    rounding = checkpoints[:, None] * np.maximum(-low, high) * np.maximum(checkpoints[:, None] * 2.0**-52, 1e-9)
    if not ((rounds * low - rounding <= steps) & (steps <= rounds * high + rounding)).all():
        return "its 'sums' do not fit the instance and the 'checkpoints' of experiment.json"
    return "its 'pulls' fall from one checkpoint to the next" if (np.diff(piece.pulls, axis=1) < 0).any() else ""


_seeds = functools.lru_cache(maxsize=1)(run_seeds)  # An agent's many pieces ask for the same.
