"""A user's function as a rule that the compiled loop can run, with every index checked."""

import copy
import inspect
import linecache
import operator
import re
import threading
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import cloudpickle
import numpy as np

from lexmab_gym.agents.kit.draws import Stream
from lexmab_gym.agents.kit.rule import Rule, no_look, no_record
from lexmab_gym.agents.kit.tally import Tally, next_untried
from lexmab_gym.agents.kit.users.fingerprint import Fingerprint
from lexmab_gym.agents.kit.users.offers import (
    OFFERS,
    Estimates,
    StateWithOffers,
    fill_counts_and_means,
    fill_variances,
    offered_values,
    record_reward,
    store_context,
)
from lexmab_gym.agents.kit.users.snapshot import attributes_read, frozen_copy, reachable_functions
from lexmab_gym.common.checks import Floats, InputError, Ints
from lexmab_gym.common.compiling import compiled, jit

Offers = dict[str, int]
"""Those of `OFFERS` that a function is given, in its order, each with its position among the further arguments."""
ArgumentBuilder = Callable[[Any], tuple[Any, ...]]
"""From an agent's state to the arguments of its function that follow counts, means, t and rng."""

_UNCHECKED_ATTRIBUTES = {"flat", "as_strided", "carray", "farray", "ctypes"}
"""The ways to reach an array's memory on which Numba checks no index."""
_MAX_CAUSE_LENGTH = 240
"""How many characters of Numba's message are quoted. A judgement: about two lines."""
_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_FILE_AND_LINE = re.compile(r'File "(.+)", line (\d+)')

_compiled_rules: dict[tuple[Any, ...], Rule] = {}
_compiled_rules_lock = threading.Lock()


class State(NamedTuple):
    """What the user's function is called with.

    `counts` and `means` are filled in anew for every call, so that nothing that the function does can reach the tally.
    """

    counts: Ints
    means: Floats
    generator: np.random.Generator
    arguments: tuple[Any, ...]
    """The values of the function's parameters and of its `state`."""
    estimates: Estimates


class UserFunction:
    """The function as it was when an agent was built. It travels to other processes by value."""

    def __init__(self, function: Callable[..., Any], new_state: Callable[..., Any] | None) -> None:
        self._function = frozen_copy(function)
        self.fingerprint = Fingerprint(self._function, new_state).digest

        # Where a digest cannot see inside a value, compiled code is reused only for the very same object.
        of_function = Fingerprint(self._function)
        opaque_ids = [id(value) for value in of_function.opaque]
        self._version = (of_function.digest, *opaque_ids)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __getstate__(self) -> bytes:
        return bytes(cloudpickle.dumps(vars(self)))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def rule(self, state: State | StateWithOffers, offers: Offers, *, compiles: bool) -> Rule:
        """The function as a rule. A process compiles it once for each version of the code, and each set of types."""
        if not compiles or jit().config.DISABLE_JIT:
            return _rule_around(_called_as_python(self._function, offers), offers, stays_python=True)

        example_t = 0
        further_arguments = _argument_builder(offers, stays_python=True)(state)
        example_arguments = (state.counts, state.means, example_t, state.generator, *further_arguments)
        argument_types = tuple(jit().typeof(argument) for argument in example_arguments)
        key = (self._version, argument_types, *offers.items())
        with _compiled_rules_lock:
            if key not in _compiled_rules:
                dispatcher = _compile_with_bounds_checks(self._function, argument_types)
                _compiled_rules[key] = _rule_around(dispatcher, offers, stays_python=False)
            return _compiled_rules[key]


def _rule_around(choose: Callable[..., Any], offers: Offers, *, stays_python: bool) -> Rule:
    """A rule that tries every arm once, and from then on asks `choose`."""
    further_arguments = _argument_builder(offers, stays_python=stays_python)
    takes_variances = "variances" in offers

    def select(tally: Tally, state: Any, rng: Stream) -> int:
        if tally.untried[0]:
            return next_untried(tally)

        fill_counts_and_means(tally, state.estimates, state.counts, state.means)
        if takes_variances:  # A constant to Numba, which drops the branch where it is false.
            fill_variances(tally, state)

        choice = choose(state.counts, state.means, tally.rounds[0], state.generator, *further_arguments(state))
        if not 0 <= choice < len(tally.counts):
            raise ValueError("The agent's function returned an arm that is not from 0 to n_arms - 1.")
        return int(choice)

    # common/compiling.py reads this mark. Whatever its value, it also keeps a user's code out of the disk cache.
    vars(select)["stays_python"] = stays_python
    return Rule(
        select if stays_python else compiled(select),
        record=record_reward if offers else no_record,
        look=store_context if "context" in offers else no_look,
    )


def _argument_builder(offers: Offers, *, stays_python: bool) -> ArgumentBuilder:
    """Numba passes arguments only by position, so each offer is inserted at its place, from left to right."""
    builder: ArgumentBuilder = _parameters_and_state
    for name, position in offers.items():
        builder = _with_offer(builder, OFFERS.index(name), position)
        if not stays_python:
            builder = compiled(builder)
    return builder


@compiled
def _parameters_and_state(state: State) -> tuple[Any, ...]:
    return state.arguments


def _with_offer(builder: ArgumentBuilder, offer: int, position: int) -> ArgumentBuilder:
    def arguments(state: StateWithOffers) -> tuple[Any, ...]:
        others = builder(state)
        return others[:position] + (offered_values(state)[offer],) + others[position:]  # noqa: RUF005 (for Numba)

    return arguments


def _called_as_python(function: Callable[..., Any], offers: Offers) -> Callable[..., int]:
    """Plain Python could keep or resize an array, and return anything. So it gets copies, and its answer is checked."""

    def choose(counts: Ints, means: Floats, t: int, generator: np.random.Generator, *further: Any) -> int:
        arguments = list(further)
        for position in offers.values():
            arguments[position] = copy.copy(arguments[position])
        choice = function(counts.copy(), means.copy(), int(t), generator, *arguments)
        try:
            return operator.index(choice)
        except TypeError:
            raise InputError(f"The agent's function must return an arm's index, and returned {choice!r}.") from None

    return choose


def _compile_with_bounds_checks(function: Any, argument_types: tuple[Any, ...]) -> Any:
    """Numba's dispatcher for the function, compiled for these types and no others."""
    numba = jit()
    _refuse_unchecked_access(function)
    dispatcher = frozen_copy(
        function, numba.njit(boundscheck=True, error_model="numpy", no_cfunc_wrapper=True, forceinline=True)
    )
    try:
        with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
            dispatcher.compile(argument_types)
    except Exception as error:  # Numba raises more than its own errors.
        raise InputError(_short_message(function, error)) from None

    return_type = dispatcher.nopython_signatures[0].return_type
    if not isinstance(return_type, numba.types.Integer):
        raise InputError(f"{function.__name__} must return an arm's index on every path, but returns {return_type}.")
    dispatcher.disable_compile()
    return dispatcher


def _refuse_unchecked_access(function: Any) -> None:
    for reachable in reachable_functions(function):
        unchecked = _UNCHECKED_ATTRIBUTES & attributes_read(reachable)
        if unchecked:
            raise InputError(
                f"{reachable.__name__} uses {min(unchecked)}, through which Numba checks no index. Use ravel() or "
                "plain indexing, or run it as plain Python with @compiled_agent(compile=False)."
            )


def _short_message(function: Any, error: Exception) -> str:
    """Numba's long report, cut down to the user's line and the cause."""
    report = _TERMINAL_COLOUR.sub("", str(error))
    cause = _cause_in(report, default=type(error).__name__)
    cause = cause[:_MAX_CAUSE_LENGTH].rstrip(".:")

    path, line_number = _users_line_in(report, function)
    place = f"line {line_number} of {path}"
    source = linecache.getline(path, line_number).strip()
    if source:
        place += f" ({source})"
    return (
        f"Numba cannot compile {function.__name__}, at {place}: {cause}. "
        "Rewrite that, or run it as plain Python with @compiled_agent(compile=False)."
    )


def _cause_in(report: str, default: str) -> str:
    lines = [line.strip() for line in report.splitlines() if line.strip() and not line.startswith("Failed in ")]
    cause = lines[0] if lines else default
    if cause.startswith("No implementation of function") and len(lines) > 1:
        call = lines[1].removeprefix(">>> ")
        cause = f"There is no {call}"
    if "integers" in report and "Resolution failure" in cause:
        cause = "It takes rng.integers(low, high) only with both"
    return cause


def _users_line_in(report: str, function: Any) -> tuple[str, int]:
    """The first file and line that the report names outside Numba, or else where the function starts."""
    for path, line_number in _FILE_AND_LINE.findall(report):
        path_in_packages = path.split("site-packages")[-1]
        is_inside_numba = "numba" in path_in_packages[: len("/numba/")]
        if not is_inside_numba:
            return path, int(line_number)
    return inspect.getfile(function), function.__code__.co_firstlineno
