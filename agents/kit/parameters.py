"""The parameters that several agents take, and how each is checked."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lexmab_gym.agents.kit.noise import Noise, assumed_noise, sub_gaussian
from lexmab_gym.common import checks
from lexmab_gym.common.checks import Floats, InputError

Check = Callable[[Any, int, int], Any]
"""From a parameter's value and the numbers of arms and objectives to its clean value."""


def at_least_zero(name: str) -> Check:
    def check(value: Any, *_: int) -> float:
        number = checks.single_number(name, value)
        if number < 0:
            raise InputError(f"{name} must be 0 or more, got {number}.")
        return number

    return check


def trade_off_multiples(trade_off: float, n_objectives: int) -> Floats:
    """2 + 4L + ... + 4L^i, for each objective i."""
    with np.errstate(over="ignore"):  # An infinite multiple rightly eliminates nothing.
        return np.asarray(4 * np.cumsum(trade_off ** np.arange(n_objectives)) - 2)


CHECKS: dict[str, Check] = {
    "n_features": lambda value, *_: checks.whole_number("n_features", value, 1, checks.MAX_FEATURES),
    "trade_off": at_least_zero("trade_off"),
    "optimal_means": lambda value, _, width: checks.per_objective("optimal_means", value, width),
    "thresholds": lambda value, _, width: checks.per_objective("thresholds", value, width),
    "tolerance": lambda value, _, width: checks.positive("tolerance", value, width, or_zero=True),
    "epsilon": lambda value, _, width: checks.positive("epsilon", value, width),
    "delta": lambda value, *_: checks.probability("delta", value),
    "weights": lambda value, _, width: checks.weight_vector(value, width),
    "correlation": lambda value, _, width: None if value is None else checks.correlation_matrix(value, width),
}


def checked(
    given: dict[str, Any], own_checks: Mapping[str, Check], n_arms: int, n_objectives: int
) -> tuple[dict[str, Any], Noise]:
    """Clean values in the order given, and the noise that `reward_range` and `noise_scale` describe."""
    known = {**CHECKS, **own_checks}
    clean = {
        name: value if name in ("reward_range", "noise_scale") else known[name](value, n_arms, n_objectives)
        for name, value in given.items()
    }
    if "reward_range" in given:
        noise, filled_in = assumed_noise(given["reward_range"], given["noise_scale"], n_objectives)
        return clean | filled_in, noise
    noise = sub_gaussian(given.get("noise_scale", 1), n_objectives)
    return clean | ({"noise_scale": noise.scale} if "noise_scale" in given else {}), noise
