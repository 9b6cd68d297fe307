"""Turn what users pass into clean values, or refuse it with the cause and the fix.

A check returns the clean value. Where it takes a `name`, that is what its error calls the value.
"""

import contextlib
import difflib
import functools
import inspect
import reprlib
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# The limits on sizes are judgements: beyond ordinary use, yet low enough to catch a slip before it fills the memory.
MAX_ARMS = 100_000
MAX_OBJECTIVES = 100
MAX_CONTEXTS = 1_000_000
MAX_FEATURES = 1000
MAX_HORIZON = 10**12
MAX_MAGNITUDE = 1e100  # Squares of sums over the longest horizon stay finite.

_MAX_OPTIONS_LISTED = 60
"""In the message for an unknown name. A judgement: the columns of a wide table, but not a screenful."""
_CORRELATION_ROUNDING = 1e-9
"""How far a correlation matrix may be from a valid one. A judgement: far above float64's error, far below a typo."""

_PYTHON_NUMBERS = {bool, int, float}
_OUR_MODULES = ("lexmab_gym.", "contextlib")
"""The frames that a warning skips. `within_memory` puts one of contextlib's between two of ours."""

P = ParamSpec("P")
T = TypeVar("T")


# Errors and warnings.


class InputError(ValueError):
    """Input that was refused. The command line prints it without a traceback."""


class KeywordError(InputError, TypeError):
    """An unknown keyword, for which Python's convention is TypeError."""


class TooLargeError(InputError, MemoryError):
    """Within our limits, but not within this machine's."""


class MissingExtraError(InputError, ImportError):
    """A feature whose optional dependencies are not installed."""

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(
            f"{feature} needs the {extra} extra. In the lexmab-gym checkout, run: pip install '.[{extra}]'"
        )
        self._arguments = feature, extra

    def __reduce__(self) -> tuple[Any, ...]:
        """So that it can be pickled, and come back from a worker process."""
        return type(self), self._arguments


@contextlib.contextmanager
def within_memory(what: str, fix: str) -> Iterator[None]:
    """Turn a MemoryError into one that says what was too large and what to lower. Also a decorator."""
    try:
        yield
    except TooLargeError:
        raise
    except MemoryError:
        raise TooLargeError(f"There is not enough memory for {what}. {fix}.") from None


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Give a warning that points at the user's line, however deep the call."""
    frame = inspect.currentframe()
    stacklevel = 1
    while frame and frame.f_back:
        module_name = frame.f_globals.get("__name__", "")
        if not module_name.startswith(_OUR_MODULES):
            break
        frame = frame.f_back
        stacklevel += 1
    warnings.warn(message, category, stacklevel=stacklevel)


# Names and keywords.


def unknown(what: str, name: object, known: Iterable[str], hint: str = "", *, guess: bool = True) -> str:
    """The message for a name that does not exist.

    Args:
        what: The kind of thing that was named, such as "agent".
        name: What the user gave.
        known: The names that do exist.
        hint: A sentence to add, with a leading space.
        guess: Whether to suggest the nearest known name, where there is no `hint`.
    """
    by_lower_case = {option.casefold(): option for option in known}
    if guess and not hint:
        nearest = difflib.get_close_matches(str(name).casefold(), by_lower_case, n=1)
        if nearest:
            hint = f" Did you mean {by_lower_case[nearest[0]]!r}?"

    options = list(by_lower_case.values())
    if len(options) > _MAX_OPTIONS_LISTED:
        options = [*options[:_MAX_OPTIONS_LISTED], "..."]
    choices = f"Choose from: {', '.join(options)}." if options else "There are none to give."
    return f"Unknown {what} {name!r}.{hint} {choices}"


def one_of(what: str, name: object, known: Iterable[str]) -> str:
    """A name that is among those known."""
    options = list(known)
    if not isinstance(name, str) or name not in options:
        raise InputError(unknown(what, name, options))
    return name


def keywords_of(function: Callable[..., Any]) -> list[str]:
    """The names of a function's keyword-only parameters."""
    parameters = inspect.signature(function).parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


def known_keywords(given: Iterable[str], known: Iterable[str]) -> None:
    """Refuse the first of the given keywords that is not known."""
    options = list(known)
    for name in given:
        if name not in options:
            raise KeywordError(unknown("parameter", name, options))


def spellchecked(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function answer a misspelt keyword with the nearest real one."""
    parameters = inspect.signature(function).parameters
    takes_any_keyword = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    if takes_any_keyword:
        return function
    keywords = [name for name in parameters if name not in ("self", "cls")]

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        known_keywords(kwargs, keywords)
        return function(*args, **kwargs)

    return checked


# Whole numbers and arms.


def _python_scalar(value: Any) -> Any:
    """The Python value inside a NumPy scalar or a 0-d array. Any other value is returned as it is."""
    is_numpy_scalar = isinstance(value, np.generic | np.ndarray) and value.ndim == 0
    if is_numpy_scalar and not _is_masked(value):
        return value.item()
    return value


def _is_masked(value: Any) -> bool:
    """Whether any entry is masked. NumPy drops a mask when it converts, and keeps the value beneath."""
    if isinstance(value, list | tuple):
        entry_types = set(map(type, value))
        if entry_types <= _PYTHON_NUMBERS:  # The usual case, and far quicker than a call for each entry.
            return False
        return any(map(_is_masked, value))
    # No mask can exist before numpy.ma is imported, and asking would import it.
    if type(value) is np.ndarray or "numpy.ma" not in sys.modules:
        return False
    return bool(np.ma.is_masked(value))


def whole_number(name: str, value: Any, low: int, high: int | None = None) -> int:
    """An int from `low` to `high`, both included. Floats such as 1e5 pass when they are whole."""
    number = _python_scalar(value)
    if isinstance(number, float) and number.is_integer():
        number = int(number)
    if type(number) is not int or number < low or (high is not None and number > high):
        span = f"of at least {low}" if high is None else f"from {low} to {high:,}"
        raise InputError(f"{name} must be a whole number {span}, got {reprlib.repr(_python_scalar(value))}.")
    return number


def flag(name: str, value: Any) -> bool:
    """Text such as "false" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def horizon(rounds: Any) -> int:
    return whole_number("horizon", rounds, 1, MAX_HORIZON)


def optional_seed(seed: Any) -> int | None:
    return None if seed is None else whole_number("seed", seed, 0)


def arm_index(action: Any, n_arms: int) -> int:
    """An int from 0 to `n_arms - 1`. This runs at every step, so the two usual types take a short cut."""
    if type(action) is int and 0 <= action < n_arms:
        return action
    if type(action) is np.int64:
        arm = int(action)
        if 0 <= arm < n_arms:
            return arm
    return whole_number("action (an arm's index)", action, 0, n_arms - 1)


def arm_indices(actions: Any, n_arms: int) -> Ints:
    """A flat array of arms. It may be the caller's array, not a copy."""
    is_integer_array = type(actions) is np.ndarray and actions.dtype.kind in "iu"
    arms = actions if is_integer_array else numbers("actions", actions)
    if arms.ndim != 1:
        raise InputError(f"actions must be a flat list of arm indices, got shape {arms.shape}.")

    # On the short arrays of a vector step, argmin is several times quicker than min.
    is_out_of_range = len(arms) > 0 and (arms[arms.argmin()] < 0 or arms[arms.argmax()] >= n_arms)
    has_fraction = not is_integer_array and (arms % 1 != 0).any()
    if is_out_of_range or has_fraction:
        is_bad = (arms < 0) | (arms >= n_arms) | (arms % 1 != 0)
        row = int(is_bad.argmax())
        raise InputError(f"actions[{row}] must be a whole number from 0 to {n_arms - 1}, got {arms[row]:g}.")
    return np.asarray(arms, dtype=np.int64)


# Real numbers, vectors and matrices.


def numbers(name: str, value: Any) -> Floats:
    """A new C-ordered float64 array of any shape, with no NaN and nothing larger than `MAX_MAGNITUDE`."""
    if _is_masked(value):
        raise InputError(f"{name} has a masked value. Give a number in its place, or leave the whole entry out.")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} is ragged: give every row the same number of entries.") from None

    floats = None if value is None else _as_floats(array)
    if floats is None:
        raise InputError(f"{name} must hold real numbers, got {reprlib.repr(value)}.")

    is_usable = np.abs(floats) <= MAX_MAGNITUDE  # False for NaN too.
    if not is_usable.all():
        index = np.argwhere(~is_usable)[0].tolist()
        entry_name = f"{name}{index}" if index else name
        raise InputError(
            f"{entry_name} is {floats[tuple(index)]}: give a finite number (not NaN) of size at most {MAX_MAGNITUDE:g}."
        )
    return floats


def _as_floats(array: NDArray[Any]) -> Floats | None:
    """A float64 copy, or None unless the array holds real numbers. NumPy itself would also convert text."""
    kind = array.dtype.kind
    if kind not in "biufO":  # Bools, integers, unsigned integers, floats and Python objects.
        return None
    if kind == "O" and any(isinstance(entry, str | bytes) for entry in array.flat):
        return None
    try:
        return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        return None


def _length_or_shape(array: Floats) -> str:
    return f"length {len(array)}" if array.ndim == 1 else f"shape {array.shape}"


def per_objective(name: str, value: Any, n_objectives: int, *, broadcast: bool = True) -> Floats:
    """One number for each objective. With `broadcast`, a bare number stands for all of them."""
    vector = numbers(name, value)
    if vector.ndim == 0 and (broadcast or n_objectives == 1):
        return np.full(n_objectives, vector)
    if vector.shape != (n_objectives,):
        got = _length_or_shape(vector)
        raise InputError(f"{name} must have length {n_objectives}, one number per objective; got {got}.")
    return vector


def context(observation: Any, n_features: int) -> Floats:
    """The features of one context, as a vector. It may be the caller's array, not a copy."""
    is_float_array = type(observation) is np.ndarray and observation.dtype == np.float64
    if is_float_array and observation.shape == (n_features,) and np.abs(observation).max() <= MAX_MAGNITUDE:
        return observation  # type: ignore[no-any-return]
    if observation is None:
        raise InputError(f"This agent chooses by the context. Pass the observation, its {n_features:,} features.")
    vector = np.atleast_1d(numbers("observation", observation))
    if vector.shape not in ((n_features,), (1, n_features)):
        got = _length_or_shape(vector)
        raise InputError(
            f"observation must have length {n_features:,}, one number per feature; got {got}. Put a new case through "
            "instance.transform or, if a wrapper changes the observation, build the agent with that n_features."
        )
    return vector.ravel()


def contexts(observations: Any, n_features: int) -> Floats:
    """Contexts by features, from an array of any shape whose last axis has the features."""
    table = numbers("observations", observations)
    is_empty_list = table.shape == (0,)
    if table.shape[-1:] != (n_features,) and not is_empty_list:
        raise InputError(f"observations must have {n_features:,} features in each row; got shape {table.shape}.")
    return table.reshape(-1, n_features)


def feature_range(value: Any) -> Floats:
    """A row (lowest, highest) for each feature."""
    bounds = numbers("feature_range", value)
    is_list_of_pairs = bounds.shape[1:] == (2,) and 0 < len(bounds) <= MAX_FEATURES
    if not is_list_of_pairs or (bounds[:, 0] > bounds[:, 1]).any():
        raise InputError(
            f"feature_range must have a pair (lowest, highest) for each feature; got {reprlib.repr(value)}."
        )
    return bounds


def partial_thresholds(value: Any, n_objectives: int) -> list[float | None]:
    """A threshold for each objective, or None where it has none. The text "none" also stands for that."""
    is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
    entries = list(value) if is_list else [value] * n_objectives

    # 0 holds the place of an absent threshold while the others are checked.
    filled_in = [0 if _is_absent(entry) else entry for entry in entries]
    thresholds = per_objective("thresholds", filled_in, n_objectives).tolist()
    return [None if _is_absent(entry) else threshold for entry, threshold in zip(entries, thresholds, strict=True)]


def _is_absent(threshold: Any) -> bool:
    return threshold is None or (isinstance(threshold, str) and threshold.lower() == "none")


def positive(name: str, value: Any, n_objectives: int, *, or_zero: bool = False) -> Floats:
    """A number above 0 for each objective or, with `or_zero`, one of 0 or more."""
    vector = per_objective(name, value, n_objectives)
    is_allowed = vector >= 0 if or_zero else vector > 0
    if not is_allowed.all():
        allowed = "0 or more" if or_zero else "above 0"
        raise InputError(f"{name} must be {allowed}, got {plain(value)}.")
    return vector


def single_number(name: str, value: Any) -> float:
    number = numbers(name, value)
    if number.ndim:
        raise InputError(f"{name} must be a single number, got {reprlib.repr(value)}.")
    return float(number)


def probability(name: str, value: Any) -> float:
    number = single_number(name, value)
    if not 0 < number < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, got {number}.")
    return number


def weight_vector(weights: Any, n_objectives: int) -> Floats:
    vector = per_objective("weights", weights, n_objectives, broadcast=False)
    if (vector < 0).any() or not vector.any():
        raise InputError(f"weights must be 0 or more, and not all 0; got {vector.tolist()}.")
    return vector


def correlation_matrix(correlation: Any, n_objectives: int) -> Floats:
    """A full matrix, from a matrix or from one correlation for every pair."""
    matrix = numbers("correlation", correlation)
    if np.abs(matrix).max(initial=0) > 1 + _CORRELATION_ROUNDING:
        raise InputError(f"A correlation must lie between -1 and 1, got {matrix.tolist()}.")
    if matrix.ndim == 0:
        matrix = np.where(np.eye(n_objectives, dtype=bool), 1.0, matrix)

    requirement = _unmet_requirement(matrix, n_objectives)
    if requirement is not None:
        raise InputError(f"The correlation matrix must {requirement}; got {reprlib.repr(matrix.tolist())}.")
    return matrix


def _unmet_requirement(matrix: Floats, n_objectives: int) -> str | None:
    """The first thing that a correlation matrix must do, and this one does not."""
    if matrix.shape != (n_objectives, n_objectives):
        return f"be one number or {n_objectives} by {n_objectives}"
    if not np.allclose(matrix, matrix.T, rtol=0, atol=_CORRELATION_ROUNDING):
        return "be symmetric"
    if not np.allclose(np.diag(matrix), 1, rtol=0, atol=_CORRELATION_ROUNDING):
        return "have ones on its diagonal"
    smallest_eigenvalue = np.linalg.eigvalsh(matrix)[0]
    if smallest_eigenvalue < -_CORRELATION_ROUNDING:
        return "be positive semi-definite (no noise has these correlations; move them towards 0)"
    return None


# Labels and JSON.


def names(what: str, given: Iterable[Any] | None, count: int) -> tuple[str, ...]:
    """`count` different names. If none are given, they are numbered: "arm 0", "arm 1", where `what` is "arm"."""
    if given is None:
        return tuple(f"{what} {index}" for index in range(count))
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"{what}_names must be a list of {count} names, got {given!r}.")
    labels = tuple(str(label) for label in given)
    if len(labels) != count:
        raise InputError(f"{what}_names must have {count} names, one per {what}; got {len(labels)}.")
    label, uses = Counter(labels).most_common(1)[0]
    if uses > 1:
        raise InputError(f"{what}_names has {label!r} {uses} times: give each {what} its own name.")
    return labels


def plain(value: Any) -> Any:
    """The same value in the types that JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return value
