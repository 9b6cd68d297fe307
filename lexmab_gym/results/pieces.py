"""A batch of finished runs as one file in a result folder."""

import io
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lexmab_gym.common.checks import Bools, Ints
from lexmab_gym.common.files import write_atomically


class Runs(NamedTuple):
    runs: Ints
    seeds: Ints
    pulls: Ints
    prior_ruled_out: Bools

    def take(self, rows: Ints | Bools) -> "Runs":
        return Runs._make(array[rows] for array in self)


def write_piece(folder: Path, piece: Runs) -> None:
    content = io.BytesIO()
    np.savez_compressed(content, agent_id=folder.name, **piece._asdict())
    folder.mkdir(parents=True, exist_ok=True)
    write_atomically(folder / f"{piece.runs[0]:06d}-{piece.runs[-1]:06d}.npz", content.getvalue())


def read_pieces(folder: Path, checkpoints: Ints, n_arms: int, *, remove_damaged: bool) -> Runs:
    """All of an agent's stored runs, in order. Damaged pieces are named in a warning, and left out."""
    shape = (0, len(checkpoints), n_arms)
    pieces = [Runs(np.zeros(0, np.int64), np.zeros((0, 2), np.int64), np.zeros(shape, np.int64), np.zeros(0, bool))]
    for path in sorted(folder.glob("[0-9]*.npz")):
        content = path.read_bytes()  # A file that cannot be opened is not thereby damaged.
        try:
            pieces.append(_decode(content, folder.name, checkpoints, n_arms))
        except Exception as error:  # A damaged zip file can raise almost anything.
            outcome = "Its runs are computed again" if remove_damaged else "Repeat the comparison to restore its runs"
            warnings.warn(f"{path} is damaged ({type(error).__name__}). {outcome}.", stacklevel=2)
            if remove_damaged:
                path.unlink()
    together = Runs._make(map(np.concatenate, zip(*pieces, strict=True)))
    return together.take(np.unique(together.runs, return_index=True)[1])


def _decode(content: bytes, agent_id: str, checkpoints: Ints, n_arms: int) -> Runs:
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:  # Zip checks each array's CRC.
        piece, owner = Runs._make(arrays[field] for field in Runs._fields), str(arrays["agent_id"])
    count = len(piece.runs)
    layout = [((count,), "i"), ((count, 2), "i"), ((count, len(checkpoints), n_arms), "i"), ((count,), "b")]
    if (
        owner != agent_id
        or [(array.shape, array.dtype.kind) for array in piece] != layout
        or (piece.pulls.sum(axis=2) != checkpoints).any()
        or (np.diff(piece.pulls, axis=1, prepend=0) < 0).any()
    ):
        raise ValueError("not this experiment's pull counts")
    return piece
