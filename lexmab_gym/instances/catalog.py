"""The built-in instances and the generators of random ones, as keywords for `Instance` and `ContextualInstance`."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from lexmab_gym.common import checks
from lexmab_gym.common.checks import Floats, InputError

_SETTING_4 = [arm for arm in itertools.product((0.9, 0.5, 0.4, 0.1), repeat=3) if arm <= (0.5, 0.5, 0.5)]
# The paper's text would leave 35 arms. This reading gives the 19 that it states, and its results.
_SETTING_5 = [arm for arm in _SETTING_4 if arm[1] >= 0.5]

# International Stroke Trial database, version 2: Sandercock, Niewada and Czlonkowska (2011), University of
# Edinburgh, doi 10.7488/ds/104, ODC-By licence. Patients, then deaths, strokes and bleeds within 14 days.
_STROKE_TRIAL = {
    "no aspirin, no heparin": (4860, 453, 229, 19),
    "no aspirin, low heparin": (2429, 230, 93, 37),
    "no aspirin, medium heparin": (2426, 226, 124, 131),
    "aspirin, no heparin": (4858, 452, 182, 68),
    "aspirin, low heparin": (2432, 194, 69, 59),
    "aspirin, medium heparin": (2430, 226, 110, 217),
}


def _peaks(x: float) -> list[float]:
    return [
        1 - min(abs(x - peak) for peak in (0.3, 0.6, 0.9)),
        1 - 2 * min(abs(x - peak) for peak in (0.5, 0.8)),
        1 - 2 * abs(x - 0.5),
    ]


BUILT_IN: dict[str, tuple[str, dict[str, Any]]] = {
    "setting-1": (
        "Hüyük and Tekin: a tie in objective 0, and a bad arm that excels in objective 1",
        {"means": [[0.5, 0.5], [0.5, 0.4], [0.4, 0.9]]},
    ),
    "setting-2": (
        "Hüyük and Tekin: each bad arm is bad in one objective only",
        {"means": [[0.5, 0.5], [0.5, 0.4], [0.4, 0.5]]},
    ),
    "setting-3": (
        "Hüyük and Tekin: a bad arm that is also poor in objective 1",
        {"means": [[0.5, 0.5], [0.5, 0.4], [0.4, 0.1]]},
    ),
    "setting-4": ("Hüyük and Tekin: every mix of high, equal, lower and low means", {"means": _SETTING_4}),
    "setting-5": ("Hüyük and Tekin: setting 4 without the arms below 0.5 in objective 1", {"means": _SETTING_5}),
    "bar-setter": (
        "An arm that is not optimal decides how far the tolerance reaches",
        {"means": [[0.6, 0.1], [0.58, 0.5], [0.53, 0.9]], "tolerance": (0.05, 0)},
    ),
    "stroke-trial": (
        "Rates from the International Stroke Trial (Sandercock, Niewada and Czlonkowska, 2011; "
        "doi 10.7488/ds/104; ODC-By). A benchmark, not medical evidence",
        {
            "means": [[1 - count / size for count in events] for size, *events in _STROKE_TRIAL.values()],
            "tolerance": (0.02, 0.01, 0),
            "arm_names": list(_STROKE_TRIAL),
            "objective_names": ("survival", "no stroke", "no bleed"),
        },
    ),
    "lexelim": (
        "Xue, Wan, Lu and Zhang (2025): three objectives with overlapping peaks, Gaussian noise",
        {"means": [_peaks(a / 10) for a in range(1, 11)], "noise": "gaussian", "noise_scale": 0.1**0.5},
    ),
}


def random_means(n_arms: int, n_objectives: int, gap: float, ties: Any, seed: int | None) -> Floats:
    """See `Instance.random`."""
    n_arms = checks.whole_number("n_arms", n_arms, 1, checks.MAX_ARMS)
    n_objectives = checks.whole_number("n_objectives", n_objectives, 1, checks.MAX_OBJECTIVES)
    gap = checks.single_number("gap", gap)
    if not 1e-9 <= gap <= 0.9:
        raise InputError(f"gap must lie between 1e-9 and 0.9, so that means fit in [0, 1]; got {gap}.")
    leading = n_objectives - 1
    counts = checks.numbers("ties", ties)
    if counts.ndim > 1 or (counts.ndim == 1 and len(counts) != leading):
        raise InputError(f"ties must be one number, or {leading}: one per objective but the last.")
    rivals = [checks.whole_number("ties", count, 0, n_arms - 1) for count in np.broadcast_to(counts, leading)]
    if rivals != sorted(rivals, reverse=True):
        raise InputError(f"ties cannot grow from one objective to the next, got {rivals}.")

    rng = np.random.default_rng(checks.optional_seed(seed))
    low, high = 0.05, 0.95
    means = rng.uniform(low, high, (n_arms, n_objectives))
    # Arm 0 is optimal. Arms 1 to `tied` match it in this objective; the rest of those still in drop out.
    still_in = n_arms
    for objective, tied in enumerate([*rivals, 0]):
        best = low + gap + rng.uniform(0.25, 0.75) * (high - low - gap)
        dropped = means[tied + 1 : still_in, objective]
        dropped[:] = low + rng.random(len(dropped)) * (best - gap - low)
        dropped[:1] = best - gap
        means[: tied + 1, objective] = best
        still_in = tied + 1
    return rng.permutation(means)


def linear_means(n_arms: int, n_objectives: int, n_features: int, n_contexts: int, seed: int | None) -> dict[str, Any]:
    """See `ContextualInstance.linear`."""
    n_arms = checks.whole_number("n_arms", n_arms, 1, checks.MAX_ARMS)
    n_objectives = checks.whole_number("n_objectives", n_objectives, 1, checks.MAX_OBJECTIVES)
    n_features = checks.whole_number("n_features", n_features, 1, checks.MAX_FEATURES)
    n_contexts = checks.whole_number("n_contexts", n_contexts, 1, checks.MAX_CONTEXTS)
    refuse_too_many(n_contexts, n_features, n_arms, n_objectives)
    rng = np.random.default_rng(checks.optional_seed(seed))
    centres, slopes = rng.uniform(0.4, 0.6, (n_arms, n_objectives)), rng.normal(size=(n_features, n_arms, n_objectives))
    features = rng.uniform(-1, 1, (n_contexts, n_features))
    swings = np.zeros((n_contexts, n_arms, n_objectives))
    for feature, slope in zip(features.T, slopes, strict=True):  # A matrix product's rounding depends on the machine.
        swings += feature[:, None, None] * slope
    room = np.minimum(0.95 - centres, centres - 0.05)
    return {"features": features, "means": centres + swings * (room / np.abs(swings).max(axis=0))}


def refuse_too_many(n_contexts: int, n_features: int, n_arms: int, n_objectives: int) -> None:
    is_within = n_contexts <= checks.MAX_CONTEXTS and n_features <= checks.MAX_FEATURES
    if not is_within or n_contexts * max(n_features, n_arms * n_objectives) > MAX_CELLS:
        raise InputError(
            f"There are {n_contexts:,} contexts of {n_features:,} features and {n_arms * n_objectives:,} means each. "
            f"The limits are {checks.MAX_CONTEXTS:,} contexts, {checks.MAX_FEATURES:,} features, and {MAX_CELLS:,} "
            "features or means in all. Keep fewer, or a random sample of the contexts."
        )


def _disc_and_quadrants() -> dict[str, Any]:
    features = np.array(list(itertools.product(np.arange(-31, 32, 2) / 32, repeat=2)))
    is_inside, is_rising = (features**2).sum(axis=1) < 0.64, features.prod(axis=1) > 0
    suits = np.stack([is_inside, is_rising], axis=1)[:, None] == list(itertools.product((True, False), repeat=2))
    return {"features": features, "means": np.where(suits, 0.8, 0.3), "tolerance": (0.1, 0)}


MAX_CELLS = 20_000_000
_CONTEXTUAL: dict[str, tuple[str, Callable[[], dict[str, Any]]]] = {
    "contextual-linear": (
        "With contexts: every mean is linear in five features",
        lambda: linear_means(5, 2, 5, 1000, seed=0) | {"tolerance": (0.1, 0)},
    ),
    "contextual-nonlinear": (
        "With contexts: a disc decides objective 0 and the quadrant objective 1, which no linear model can fit",
        _disc_and_quadrants,
    ),
}
ABOUT = {name: about for name, (about, _) in (BUILT_IN | _CONTEXTUAL).items()}


def keywords(name: str) -> dict[str, Any]:
    return BUILT_IN[name][1] if checks.one_of("instance", name, ABOUT) in BUILT_IN else _CONTEXTUAL[name][1]()
