"""Show an episode's pulls so far. Nothing here sees the true means."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lexmab_gym.common.checks import Ints
from lexmab_gym.common.text import printable

Frame = str | NDArray[np.uint8]

_HEIGHT, _WIDTH, _MARGIN = 240, 480, 16  # Video encoders want multiples of 16.
_BAR, _LAST_BAR, _AXIS = (0, 114, 178), (230, 159, 0), (60, 60, 60)


def render(mode: str, arm_names: Sequence[str], pulls: Ints, last_arm: int) -> Frame:
    """`last_arm` is -1 before the first pull."""
    return _as_text(arm_names, pulls, last_arm) if mode == "ansi" else _as_image(pulls, last_arm)


def _as_text(arm_names: Sequence[str], pulls: Ints, last_arm: int) -> str:
    labels = [printable(name) for name in arm_names]
    width, most = max(map(len, labels)), max(pulls.max(), 1)
    lines = [f"round {pulls.sum()}"]
    for arm, (label, count) in enumerate(zip(labels, pulls, strict=True)):
        marker = ">" if arm == last_arm else " "
        lines.append(f"{marker} {label:<{width}} {'#' * round(30 * count / most):<30} {count}")
    return "\n".join(lines) + "\n"


def _as_image(pulls: Ints, last_arm: int) -> NDArray[np.uint8]:
    image = np.full((_HEIGHT, _WIDTH, 3), 255, np.uint8)
    floor = _HEIGHT - _MARGIN
    slot = (_WIDTH - 2 * _MARGIN) / len(pulls)
    heights = np.ceil(pulls / max(pulls.max(), 1) * (floor - _MARGIN)).astype(int)
    for arm in np.flatnonzero(pulls):
        left = int(_MARGIN + (arm + 0.1) * slot)
        right = left + max(int(0.8 * slot), 1)
        image[floor - heights[arm] : floor, left:right] = _LAST_BAR if arm == last_arm else _BAR
    image[floor : floor + 2, _MARGIN:-_MARGIN] = _AXIS
    return image
