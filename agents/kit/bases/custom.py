"""`compiled_agent`: a user's function as an agent class."""

import functools
import inspect
import types
from collections.abc import Callable
from typing import Any, ClassVar, overload

import numpy as np

from lexmab_gym.agents.kit.bases.bandit import BanditAgent
from lexmab_gym.agents.kit.parameters import CHECKS, Check
from lexmab_gym.agents.kit.rule import Rule
from lexmab_gym.agents.kit.users.snapshot import draws_globally
from lexmab_gym.agents.kit.users.user_rule import State, UserFunction
from lexmab_gym.common import checks
from lexmab_gym.common.checks import Floats, InputError, Ints

NewState = Callable[[int, int], Any]

_PER_OBJECTIVE = ("tolerance", "optimal_means", "thresholds", "weights")
_RESERVED = ("n_arms", "n_objectives", "seed")


class CustomAgent(BanditAgent):
    function: ClassVar[Callable[..., Any]]
    new_own_state: ClassVar[NewState | None]
    _takes: ClassVar[list[str]]
    """The function's arguments after the first four."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        signature = inspect.signature(type(self))
        checks.known_keywords(keywords, signature.parameters)
        try:
            call = signature.bind(*arguments, **keywords)
        except TypeError as error:
            raise checks.KeywordError(f"Cannot call {type(self).__name__}{signature}: {error}.") from None
        call.apply_defaults()
        super().__init__(**call.arguments)
        self._function = UserFunction(type(self).function, type(self).new_own_state)
        _ = self._rule  # So that what cannot be compiled is refused now.

    @functools.cached_property
    def _rule(self) -> Rule:  # type: ignore[override]
        return self._function.rule(self._state, compiles=self.compiles)

    @functools.cached_property
    def _first_state(self) -> Any:
        """Made once, so that it has the same types at every reset, and no later setting reaches it."""
        new_state = type(self).new_own_state
        return new_state and _own_arrays(new_state(self.n_arms, self.n_objectives))

    def _observer(self, state: Any) -> Callable[..., Any]:
        """It has no use for the state, whose types differ from one user's agent to the next."""
        observe = super()._observer(None)
        return lambda tally, _, *rewards: observe(tally, None, *rewards)

    def _check(self, parameters: dict[str, Any]) -> Any:
        clean = {name: _check_of(name, inspect.signature(type(self)).parameters[name].default) for name in parameters}
        size = self.n_arms, self.n_objectives
        return {name: clean[name](value, *size) for name, value in parameters.items()}, super()._check({})[1]

    def _new_state(self) -> State:
        generator = np.random.Generator(np.random.SFC64(self._rng.tolist()))
        self._rng = generator.integers(2**63, size=4, dtype=np.uint64)  # For a reset with no seed.
        given = {name: _read_only(value) for name, value in self._parameters.items()}
        if self._first_state is not None:
            given["state"] = _own_arrays(self._first_state)
        counts, means = np.zeros(self.n_arms, np.int64), np.zeros((self.n_arms, self.n_objectives))
        return State(counts, means, generator, tuple(given[name] for name in self._takes))

    def _best(self, estimates: Floats, counts: Ints) -> int:
        return int(counts.argmax())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_rule"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for name, value in zip(self._takes, self._state.arguments, strict=True):
            if name != "state" and isinstance(value, np.ndarray):
                value.flags.writeable = False

    @property
    def fingerprint(self) -> str:
        """A door for result folders."""
        return self._function.fingerprint


@overload
def compiled_agent(function: Callable[..., Any], /) -> Callable[..., BanditAgent]: ...
@overload
def compiled_agent(
    *, state: NewState | None = None, compile: bool = True
) -> Callable[[Callable[..., Any]], Callable[..., BanditAgent]]: ...
def compiled_agent(
    function: Callable[..., Any] | None = None, /, *, state: NewState | None = None, compile: bool = True
) -> Any:
    """Make a function an agent class, compiled with Numba.

    The function is called as `function(counts, means, t, rng, ...)` once every arm has a reward, and returns an arm.
    `counts` has each arm's number of rewards, `means` is arms by objectives, `t` is the number of rewards in all, and
    `rng` is a NumPy `Generator`. Its other arguments become keywords of the class, which is called as
    `Class(n_arms, n_objectives, *, ..., seed=None)`.

    Args:
        function: The rule. It may call plain functions of your own, which are compiled with it.
        state: For a rule with a memory: gives an array or a tuple of arrays, from the numbers of arms and objectives.
            It is called once. In each run the function gets a copy as its argument `state`, and changes it in place.
        compile: False runs the function as plain Python, where debuggers and every library work.
    """
    if function is None:
        return functools.partial(_agent_class, new_state=state, compiles=compile)
    return _agent_class(function, state, compile)


def _agent_class(function: Any, new_state: NewState | None, compiles: bool) -> type[CustomAgent]:
    function = getattr(function, "py_func", function)
    declared = list(inspect.signature(function).parameters.values()) if inspect.isfunction(function) else []
    if len(declared) < 4 or any(p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL) for p in declared):
        raise InputError("compiled_agent takes a function of (counts, means, t, rng), and then of named parameters.")
    takes = [p.name for p in declared[4:]]
    if clashes := set(takes) & set(_RESERVED):
        raise InputError(f"The class takes {min(clashes)} itself. Use rng and means.shape, and remove that parameter.")
    if ("state" in takes) != callable(new_state):
        raise InputError(
            "A rule with a memory needs both an argument called state and its first value, as in "
            "@compiled_agent(state=lambda n_arms, n_objectives: np.ones(n_arms, bool))."
        )
    if draws_globally(function):
        checks.warn(f"{function.__name__} draws from a global random stream, so no seed repeats its runs. Use its rng.")
    own = [p.replace(kind=p.KEYWORD_ONLY) for p in declared[4:] if p.name != "state"]
    sizes = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in _RESERVED[:2]]
    seed = inspect.Parameter("seed", inspect.Parameter.KEYWORD_ONLY, default=None)
    code = function.__code__.replace(co_argcount=len(declared), co_kwonlyargcount=0)  # Numba passes by position.
    namespace = {
        "__module__": function.__module__,
        "__qualname__": function.__qualname__,
        "__doc__": function.__doc__,
        "__signature__": inspect.Signature([*sizes, *own, seed]),
        "function": staticmethod(types.FunctionType(code, function.__globals__, closure=function.__closure__)),
        "new_own_state": new_state and staticmethod(new_state),
        "compiles": bool(compiles),
        "never_filled_in": tuple(p.name for p in own if p.default is not p.empty),
        "_takes": takes,
    }
    return type(function.__name__, (CustomAgent,), namespace)


def _check_of(name: str, default: Any) -> Check:
    """One number stands for every objective, unless the function's own default shows that it wants just one."""
    if name in _PER_OBJECTIVE and not isinstance(default, int | float):
        return lambda value, *size: None if value is None and default is None else CHECKS[name](value, *size)

    def check(value: Any, *_: int) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if value is None or isinstance(value, str | bool) or (isinstance(value, float) and value == value):
            return value
        if isinstance(value, int) and abs(value) < 2**63:
            return float(value) if isinstance(default, float) else value
        floats = checks.numbers(name, value)
        return np.array(value) if np.asarray(value).dtype.kind in "bi" else floats

    return check


def _read_only(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = np.array(value, order="C")
        value.flags.writeable = False
    return value


def _own_arrays(state: Any) -> Any:
    if isinstance(state, tuple):
        return getattr(state, "_make", tuple)(map(_own_arrays, state))
    if not isinstance(state, np.ndarray) or state.dtype.kind not in "biuf":
        raise InputError(
            f"state= must give an array of numbers or a tuple of them, got {state!r}. For one number, use np.zeros(1)."
        )
    return np.array(state, order="C")
