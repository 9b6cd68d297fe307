"""`compiled_agent`: a user's function as an agent class."""

import enum
import functools
import inspect
import math
import types
from collections.abc import Callable
from inspect import Parameter
from typing import Any, ClassVar, TypeGuard, overload

import numpy as np

from lexmab_gym.agents.kit.bases.bandit import BanditAgent
from lexmab_gym.agents.kit.noise import Noise
from lexmab_gym.agents.kit.parameters import CHECKS
from lexmab_gym.agents.kit.rule import Rule, no_update, observe_with
from lexmab_gym.agents.kit.users.offers import (
    OFFERS,
    WHAT_IS_ON_OFFER,
    Estimates,
    StateWithOffers,
    add_to_history,
    with_offers,
)
from lexmab_gym.agents.kit.users.snapshot import uses_global_random_stream
from lexmab_gym.agents.kit.users.user_rule import Offers, State, UserFunction
from lexmab_gym.common import checks
from lexmab_gym.common.checks import Floats, InputError, Ints
from lexmab_gym.common.compiling import machine_code
from lexmab_gym.common.internal import Internal, internal

NewState = Callable[[int, int], Any]
"""From the numbers of arms and objectives to the first value of the function's argument `state`."""

_N_FIXED_ARGUMENTS = 4
"""Every function starts with counts, means, t and rng."""
_PER_OBJECTIVE = ("tolerance", "optimal_means", "thresholds", "weights")
"""Parameters that are checked as our agents' are, and reach the function as a number for each objective."""
_RESERVED = ("n_arms", "n_objectives", "seed")
"""The parameters of the class itself."""
_INT64_LIMIT = 2**63


class _Default(enum.Enum):
    """The class's default for an argument in `OFFERS`. Given any other value, that argument is a plain parameter."""

    OFFERED = enum.auto()

    def __repr__(self) -> str:
        return "<offered>"


class CustomAgent(BanditAgent):
    """The base of the classes that `compiled_agent` makes."""

    function: ClassVar[Internal[Callable[..., Any]]]
    """The user's function."""
    new_user_state: ClassVar[Internal[NewState | None]]
    """What `compiled_agent` was given as `state`."""
    _argument_names: ClassVar[list[str]]
    """The function's arguments after the fixed ones."""

    offered: Internal[tuple[str, ...]] = ()
    """Those of the function's arguments that this agent fills in anew in each round."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        cls = type(self)
        signature = inspect.signature(cls)
        checks.known_keywords(keywords, signature.parameters)
        try:
            call = signature.bind(*arguments, **keywords)
        except TypeError as error:
            raise checks.KeywordError(f"Cannot call {cls.__name__}{signature}: {error}. {WHAT_IS_ON_OFFER}") from None
        call.apply_defaults()

        self.offered = tuple(name for name, value in call.arguments.items() if value is _Default.OFFERED)
        super().__init__(**{name: value for name, value in call.arguments.items() if name not in self.offered})
        self._function = UserFunction(cls.function, cls.new_user_state)
        _ = self._rule  # So that what cannot be compiled is refused now.

    @functools.cached_property
    def _rule(self) -> Rule:  # type: ignore[override]
        offers: Offers = {name: self._argument_names.index(name) for name in self.offered}
        return self._function.rule(self._state, offers, compiles=self.compiles)

    @property
    def _names_not_offered(self) -> list[str]:
        """The function's parameters and its `state`."""
        return [name for name in self._argument_names if name not in self.offered]

    @functools.cached_property
    def _first_state(self) -> Any:
        """The user's state at the start of a run, or None.

        It is made once, so that it has the same types at every reset, and no later setting reaches it.
        """
        new_user_state = type(self).new_user_state
        if new_user_state is None:
            return None
        return _copy_of_state(new_user_state(self.n_arms, self.n_objectives))

    def _compile_observe(self, example_state: Any) -> Callable[..., Any]:
        """The types in the state differ from agent to agent. Leaving it out lets all share one compiled function."""
        if self.offered:
            return self._compile_observe_with_history(example_state)
        observe = super()._compile_observe(None)

        def observe_without_state(tally: Any, state: Any, limits: Floats, arms: Ints, rewards: Floats) -> Any:
            return observe(tally, None, limits, arms, rewards)

        return observe_without_state

    def _compile_observe_with_history(self, example_state: StateWithOffers) -> Callable[..., Any]:
        example_arms, example_rewards, _ = self._one_row
        examples = (self._tally, example_state.history, self._limits, example_arms, example_rewards)
        observe = machine_code(observe_with, (no_update, add_to_history), *examples)

        def observe_with_history(tally: Any, state: Any, limits: Floats, arms: Ints, rewards: Floats) -> Any:
            return observe(tally, state.history, limits, arms, rewards)

        return observe_with_history

    def _check(self, parameters: dict[str, Any]) -> tuple[dict[str, Any], Noise]:
        declared = inspect.signature(type(self)).parameters
        clean = {name: self._clean_value(name, value, declared[name].default) for name, value in parameters.items()}
        _, default_noise = super()._check({})
        return clean, default_noise

    def _clean_value(self, name: str, value: Any, default: Any) -> Any:
        wants_one_number = isinstance(default, int | float)
        if name not in _PER_OBJECTIVE or wants_one_number:
            return _compilable_value(name, value, default)
        if value is None and default is None:
            return None
        return CHECKS[name](value, self.n_arms, self.n_objectives)

    def _new_state(self) -> State | StateWithOffers:
        generator = np.random.Generator(np.random.SFC64(self._rng.tolist()))
        # Move the agent's stream on, so that a reset with no seed gives another generator.
        self._rng = generator.integers(_INT64_LIMIT, size=len(self._rng), dtype=np.uint64)

        values = {name: _read_only(value) for name, value in self._parameters.items()}
        if self._first_state is not None:
            values["state"] = _copy_of_state(self._first_state)
        state = State(
            counts=np.zeros(self.n_arms, np.int64),
            means=np.zeros((self.n_arms, self.n_objectives)),
            generator=generator,
            arguments=tuple(values[name] for name in self._names_not_offered),
            estimates=Estimates(np.zeros((self.n_arms, self.n_objectives)), np.zeros(self.n_arms, np.int64)),
        )
        return with_offers(*state) if self.offered else state

    def _best(self, estimates: Floats, counts: Ints) -> int:
        """The most pulled arm, as nothing else is known of what the function prefers."""
        return int(counts.argmax())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_rule"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        # Copying made the parameters' arrays writeable, and the function is compiled for read-only ones.
        for name, value in zip(self._names_not_offered, self._state.arguments, strict=True):
            if name != "state" and isinstance(value, np.ndarray):
                value.flags.writeable = False

    @property
    @internal
    def fingerprint(self) -> str:
        """A digest of the user's code, by which a result folder tells that it has changed."""
        return self._function.fingerprint


class ContextualCustomAgent(CustomAgent):
    """The base for a function with an argument `context`. The number of features is that of each observation."""

    @internal
    def set_context(self, observation: Any) -> None:
        """Keep these features for the next call of the function. The compiled loop keeps their number."""
        if observation is None:
            raise InputError(f"{type(self).__name__} takes context, so pass the features, as act(observation).")
        features = checks.numbers("observation", observation)
        if features.size == 0 or np.atleast_1d(features).shape[-1] != features.size:
            raise InputError(f"observation must be one row of features, for context; got shape {features.shape}.")
        self._state = self._state._replace(context=features.flatten())

    def act(self, observation: object = None) -> int:
        if "context" in self.offered:
            self.set_context(observation)
        return super().act()

    def _actions(self, observation: Any, count: int, deterministic: bool) -> list[int]:
        if "context" not in self.offered or deterministic:
            return super()._actions(observation, count, deterministic)
        table = np.atleast_2d(checks.numbers("observations", observation))
        return [self._sample_for(context) for context in table.reshape(count, table.shape[-1])]

    def _sample_for(self, context: Floats) -> int:
        """An arm from the current policy, for which no reward will follow."""
        self.set_context(context)
        return int(self._compiled_act(self._tally, self._state, self._rng))


def takes_context(agent: object) -> TypeGuard[ContextualCustomAgent]:
    """Whether this is a `compiled_agent` whose function is given the context."""
    return isinstance(agent, ContextualCustomAgent) and "context" in agent.offered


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
    `rng` is a NumPy `Generator`. It may go on to ask for any of these, by name and with no default:

    - `variances`: the mean squared deviations of the rewards, arms by objectives.
    - `last_arm` and `last_reward`: the pull whose reward vector was observed last.
    - `context`: the features of the round, on an instance with contexts.

    Its other arguments become keywords of the class. So does one of those four, if it is given a value.

    Args:
        function: The rule. It may call plain functions of your own, which are compiled with it.
        state: For a rule with a memory: gives an array or a tuple of arrays, from the numbers of arms and objectives.
            It is called once. In each run the function gets a copy as its argument `state`, and changes it in place.
        compile: False runs the function as plain Python, where debuggers and every library work.

    Returns:
        A class, which is called as `Class(n_arms, n_objectives, *, ..., seed=None)`. Without `function`, a decorator
        that makes one.

    Example:
        >>> from lexmab_gym.agents import compiled_agent
        >>> @compiled_agent
        ... def EpsilonGreedy(counts, means, t, rng, epsilon=0.1):
        ...     if rng.random() < epsilon:
        ...         return rng.integers(0, len(counts))
        ...     return means[:, 0].argmax()
        >>> agent = EpsilonGreedy(3, 1, epsilon=0.2, seed=0)
        >>> agent
        EpsilonGreedy(3, 1, epsilon=0.2)
        >>> rewards = [[0.2], [0.9], [0.5]]
        >>> for _ in range(100):
        ...     arm = agent.act()
        ...     agent.observe(arm, rewards[arm])
        >>> agent.recommend()
        1
    """
    if function is None:
        return functools.partial(_agent_class, new_state=state, compiles=compile)
    return _agent_class(function, state, compile)


def _agent_class(function: Any, new_state: NewState | None, compiles: bool) -> type[CustomAgent]:
    function = getattr(function, "py_func", function)  # The user may have compiled it with Numba already.
    arguments = _further_arguments(function)
    argument_names = [argument.name for argument in arguments]
    _check_argument_names(argument_names, new_state)
    if uses_global_random_stream(function):
        checks.warn(f"{function.__name__} draws from a global random stream, so no seed repeats its runs. Use its rng.")

    keywords = [_as_keyword(argument) for argument in arguments if argument.name != "state"]
    namespace = {
        "__module__": function.__module__,
        "__qualname__": function.__qualname__,
        "__doc__": function.__doc__,
        "__signature__": _class_signature(keywords),
        "function": staticmethod(_with_positional_arguments(function)),
        "new_user_state": None if new_state is None else staticmethod(new_state),
        "compiles": bool(compiles),
        "never_filled_in": tuple(keyword.name for keyword in keywords if keyword.default is not Parameter.empty),
        "_argument_names": argument_names,
    }
    may_take_context = any(keyword.name == "context" and keyword.default is _Default.OFFERED for keyword in keywords)
    base = ContextualCustomAgent if may_take_context else CustomAgent
    return type(function.__name__, (base,), namespace)


def _as_keyword(argument: Parameter) -> Parameter:
    """The class's keyword for one of the function's arguments."""
    keyword = argument.replace(kind=Parameter.KEYWORD_ONLY)
    if argument.name in OFFERS and argument.default is Parameter.empty:
        return keyword.replace(default=_Default.OFFERED)
    return keyword


def _further_arguments(function: Any) -> list[Parameter]:
    """The function's arguments after the fixed ones."""
    declared = []
    if inspect.isfunction(function):
        declared = list(inspect.signature(function).parameters.values())
    is_variadic = any(argument.kind in (Parameter.VAR_KEYWORD, Parameter.VAR_POSITIONAL) for argument in declared)
    if len(declared) < _N_FIXED_ARGUMENTS or is_variadic:
        raise InputError(
            "compiled_agent takes a function of (counts, means, t, rng), and then of named parameters. "
            f"{WHAT_IS_ON_OFFER}"
        )

    misplaced = [argument.name for argument in declared[:_N_FIXED_ARGUMENTS] if argument.name in OFFERS]
    if misplaced:
        checks.warn(
            f"{function.__name__}'s first four arguments get counts, means, t and rng, whatever their names. Move "
            f"{misplaced[0]} after those."
        )
    return declared[_N_FIXED_ARGUMENTS:]


def _check_argument_names(names: list[str], new_state: NewState | None) -> None:
    clashes = set(names) & set(_RESERVED)
    if clashes:
        raise InputError(f"The class takes {min(clashes)} itself. Use rng and means.shape, and remove that parameter.")

    takes_state = "state" in names
    if takes_state != callable(new_state):
        raise InputError(
            "A rule with a memory needs both an argument called state and its first value, as in "
            "@compiled_agent(state=lambda n_arms, n_objectives: np.ones(n_arms, bool))."
        )
    if new_state is not None and not callable(new_state):
        raise InputError(
            f"state= must give an array of numbers or a tuple of them, got {new_state!r}. For no memory, leave it out."
        )


def _class_signature(keywords: list[Parameter]) -> inspect.Signature:
    return inspect.Signature(
        [
            Parameter("n_arms", Parameter.POSITIONAL_OR_KEYWORD),
            Parameter("n_objectives", Parameter.POSITIONAL_OR_KEYWORD),
            *keywords,
            Parameter("seed", Parameter.KEYWORD_ONLY, default=None),
        ]
    )


def _with_positional_arguments(function: Any) -> Callable[..., Any]:
    """The function with no keyword-only arguments, as Numba passes all by position."""
    n_arguments = len(inspect.signature(function).parameters)
    code = function.__code__.replace(co_argcount=n_arguments, co_kwonlyargcount=0)
    return types.FunctionType(code, function.__globals__, closure=function.__closure__)


def _compilable_value(name: str, value: Any, default: Any) -> Any:
    """The value of a parameter whose meaning we do not know, as a type that Numba takes."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, float) and not math.isnan(value):
        return value
    if isinstance(value, int) and abs(value) < _INT64_LIMIT:
        return float(value) if isinstance(default, float) else value

    floats = checks.numbers(name, value)  # This refuses NaN, and all that is not an array of numbers.
    holds_bools_or_integers = np.asarray(value).dtype.kind in "bi"
    return np.array(value) if holds_bools_or_integers else floats


def _read_only(value: Any) -> Any:
    """A read-only copy of an array. Any other value is returned as it is."""
    if isinstance(value, np.ndarray):
        value = np.array(value, order="C")
        value.flags.writeable = False
    return value


def _copy_of_state(state: Any) -> Any:
    """A deep copy of the user's state, which must be an array of numbers or a tuple of them."""
    if isinstance(state, tuple):
        make_tuple = getattr(state, "_make", tuple)  # A named tuple keeps its class.
        return make_tuple(_copy_of_state(part) for part in state)
    if not isinstance(state, np.ndarray) or state.dtype.kind not in "biuf":
        raise InputError(
            f"state= must give an array of numbers or a tuple of them, got {state!r}. For one number, use np.zeros(1)."
        )
    return np.array(state, order="C")
