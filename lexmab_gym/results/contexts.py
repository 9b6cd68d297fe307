"""The features and means of an instance with contexts, as a file in a result folder."""

import contextlib
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lexmab_gym.common.checks import Floats, InputError
from lexmab_gym.common.files import write_atomically
from lexmab_gym.instances.contexts.instance import ContextualInstance, digest_of
from lexmab_gym.instances.instance import Instance

CONTEXTS = "contexts"


def write_contexts(folder: Path, instance: ContextualInstance) -> None:
    path = _path(folder, instance.definition())
    if _intact(path) is None:
        content = io.BytesIO()
        np.savez(content, features=instance.features, means=instance.means)
        path.parent.mkdir(exist_ok=True)
        write_atomically(path, content.getvalue())


def read_contexts(folder: Path, record: dict[str, Any], at_hand: Sequence[Instance]) -> ContextualInstance:
    path = _path(folder, record)
    same = (
        each for each in at_hand if isinstance(each, ContextualInstance) and _path(folder, each.definition()) == path
    )
    arrays = next(({"features": each.features, "means": each.means} for each in same), None) or _intact(path)
    if arrays is None:
        raise LostContextsError(f"{path} is missing or damaged. Repeat the comparison, which writes it again.")
    return ContextualInstance.from_definition(record, **arrays)


class LostContextsError(InputError):
    """No fault of experiment.json."""


def _path(folder: Path, record: dict[str, Any]) -> Path:
    if not re.fullmatch("[0-9a-f]+", digest := record["contexts"]["digest"]):
        raise ValueError(f"{digest!r} is no digest")
    return folder / CONTEXTS / f"{digest}.npz"


def _intact(path: Path) -> dict[str, Floats] | None:
    # A damaged zip file can raise almost anything.
    with contextlib.suppress(Exception), np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as file:
        arrays = {name: file[name] for name in ("features", "means")}
        return arrays if digest_of(**arrays) == path.stem else None
    return None
