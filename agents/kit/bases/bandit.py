"""The base of the compiled agents: one rule, run from Python here and in a loop by `simulate`."""

import copy
import functools
import os
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from lexmab_gym.agents.kit import saving
from lexmab_gym.agents.kit.bases.agent import Agent
from lexmab_gym.agents.kit.belief import best_by_priority
from lexmab_gym.agents.kit.draws import new_stream
from lexmab_gym.agents.kit.noise import Noise
from lexmab_gym.agents.kit.parameters import Check, checked
from lexmab_gym.agents.kit.rule import CompiledParts, Rule, act_with, observe_with, update_all_with
from lexmab_gym.agents.kit.tally import new_tally
from lexmab_gym.common import checks
from lexmab_gym.common.checks import Floats, InputError, Ints
from lexmab_gym.common.compiling import machine_code, padded
from lexmab_gym.common.internal import Internal, internal

_LARGEST_REWARD = 100 * checks.MAX_MAGNITUDE
"""Room for the largest mean, plus any draw of the largest noise."""
_MAX_UNANSWERED_CHOICES = 200
"""How often an arm with no reward is chosen before a warning. A judgement: fewer would warn of mere delay."""
_MAX_ARMS_NAMED = 20
"""How many other arms that warning names. A judgement, to keep it readable."""
_REVIEW_DIVISOR = 8
"""`_review` runs again once the rewards have grown by one part in this many. A judgement: promptness against cost."""

_FLOAT64 = np.dtype(np.float64)
_CACHED_PROPERTIES = ("_compiled_act", "_compiled_observe", "_compiled_forecast", "_one_row")
"""Built on first use, and left out of copies and pickles. `_compiled_forecast` is `ContextualAgent`'s."""


class _SetOnce:
    """An attribute that keeps its first value. Without a `__get__`, reading it costs nothing extra."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, agent: object, value: object) -> None:
        first_value = vars(agent).setdefault(self._name, value)
        if first_value != value:
            raise self._read_only_error()

    def __delete__(self, agent: object) -> None:
        raise self._read_only_error()

    def _read_only_error(self) -> AttributeError:
        return AttributeError(f"{self._name} is read-only, as the agent's arrays are sized by it. Build a new agent.")


class BanditAgent(Agent):
    """An agent that runs in compiled code.

    This class checks all input, keeps the `Tally` (each arm's count and sums of rewards) and the random stream, and
    saves the agent. A subclass brings the algorithm, in three parts:

    1. `_rule`, a `Rule` of `@compiled` functions. `select(tally, state, rng)` returns an arm. The optional
       `update(tally, state, arm)` runs after each reward is tallied. Neither may create an array, and no index
       is checked. `act`, `observe` and the loop of `simulate` all call these same functions.
    2. `_new_state`, which builds the `state` that they are given: a NamedTuple of the parameters, the statistics and
       the scratch space that they need.
    3. `__init__`, which declares the parameters and passes all of them on as keywords. They are checked by name, as
       agents/kit/parameters.py and `_extra_checks` say, and the clean values are put in `_parameters`.

    The class attributes below adjust the rest. Override `_best` or `_contenders` to change what `recommend` gives.
    A line in agents/kit/names.py brings the agent into `make_agent`, the command line and `load_agent`. To write an
    agent outside this package, use `compiled_agent`, which checks every index.

    Epsilon-greedy on the first objective, in full::

        from typing import ClassVar, NamedTuple

        import numpy as np

        from lexmab_gym.agents.kit.bases.bandit import BanditAgent
        from lexmab_gym.agents.kit.choice import argmax
        from lexmab_gym.agents.kit.draws import uniform, uniform_index
        from lexmab_gym.agents.kit.parameters import at_least_zero
        from lexmab_gym.agents.kit.rule import Rule
        from lexmab_gym.agents.kit.tally import next_untried
        from lexmab_gym.common.compiling import compiled

        class State(NamedTuple):
            exploration: float
            means: np.ndarray

        @compiled
        def update(tally, state, arm):
            state.means[arm] = tally.sums[arm, 0] / tally.counts[arm]

        @compiled
        def select(tally, state, rng):
            if tally.untried[0]:
                return next_untried(tally)
            if uniform(rng) < state.exploration:
                return uniform_index(rng, len(state.means))
            return argmax(state.means, rng)

        class EpsilonGreedy(BanditAgent):
            _rule = Rule(select, update)
            _extra_checks: ClassVar = {"exploration": at_least_zero("exploration")}

            def __init__(self, n_arms, n_objectives, *, exploration=0.1, seed=None):
                super().__init__(n_arms, n_objectives, seed, exploration=exploration)

            def _new_state(self):
                return State(self._parameters["exploration"], np.zeros(self.n_arms))
    """

    n_arms = cast(int, _SetOnce())
    n_objectives = cast(int, _SetOnce())

    compiles: ClassVar[Internal[bool]] = True
    """Whether the engine may run the rule in its compiled loop."""
    _rule: Rule
    """The algorithm."""
    _extra_checks: ClassVar[Mapping[str, Check]] = {}
    """The checks of parameters that agents/kit/parameters.py does not know, by name."""
    _history: ClassVar[tuple[str, ...]] = ()
    """The fields of the state that `update` cannot rebuild from the tally. Each needs a key in agents/kit/saving.py."""
    _tries_arms_in_order: ClassVar[bool] = False
    """Whether the first pull of every arm starts from arm 0, rather than from a random arm."""
    _waits_for_every_arm: ClassVar[bool] = True
    """Whether the rule keeps choosing an arm until it has a reward. If so, `act` warns of an arm that gets none."""
    _needs_rewards_in_range: ClassVar[bool] = False
    """Whether a reward outside `reward_range` is refused, in the objectives that are modelled as Bernoulli."""

    @checks.within_memory("this agent", "Use fewer arms, objectives or features")
    def __init__(self, n_arms: int, n_objectives: int, seed: int | None, **parameters: Any) -> None:
        super().__init__(n_arms, n_objectives)
        self._parameters, noise = self._check(parameters)

        is_enforced = noise.bounded & self._needs_rewards_in_range
        widest_limits = [[-_LARGEST_REWARD], [_LARGEST_REWARD]]
        self._limits = np.where(is_enforced, (noise.low, noise.high), widest_limits)
        self._noise = noise
        self._rng = new_stream(checks.optional_seed(seed))
        self.reset()

    def _check(self, parameters: dict[str, Any]) -> tuple[dict[str, Any], Noise]:
        """The clean parameters, and the noise model that they describe."""
        return checked(parameters, self._extra_checks, self.n_arms, self.n_objectives)

    @abstractmethod
    def _new_state(self) -> Any:
        """The rule's state before any reward: a NamedTuple of arrays and numbers, of the same types at every call."""

    def reset(self, seed: int | None = None) -> None:
        if seed is not None:
            self._rng = new_stream(checks.optional_seed(seed))
        first_arm = 0 if self._tries_arms_in_order else int(self._rng[0]) % self.n_arms
        self._tally = new_tally(self.n_arms, self.n_objectives, first_arm)
        self._state = self._new_state()
        self._next_review = 0
        self._warned = False
        # How often each arm with no reward has been chosen. None once there is no need to count.
        self._unanswered: Counter[int] | None = Counter() if self._waits_for_every_arm else None

    # Choosing.

    def act(self, observation: object = None) -> int:
        """Choose an arm. Its reward may be observed after any number of further choices.

        Args:
            observation: The context's features. An agent without contexts ignores it.

        Returns:
            The arm's index.

        Example:
            >>> from lexmab_gym.agents import LexThompson
            >>> rewards = [[1, 0], [1, 1], [0, 1]]  # Arms 0 and 1 tie first, so the second objective decides.
            >>> agent = LexThompson(n_arms=3, n_objectives=2, tolerance=[0.1, 0], seed=0)
            >>> for _ in range(200):
            ...     arm = agent.act()
            ...     agent.observe(arm, rewards[arm])
            >>> agent.recommend()
            1
        """
        arm: int = self._compiled_act(self._tally, self._state, self._rng)
        if self._unanswered is not None:
            self._count_if_unanswered(arm, self._unanswered)
        return arm

    def _sample(self) -> int:
        # No reward is due, so this choice must not count as unanswered.
        unanswered = self._unanswered
        self._unanswered = None
        try:
            return self.act()
        finally:
            self._unanswered = unanswered

    def _count_if_unanswered(self, arm: int, unanswered: Counter[int]) -> None:
        """Count the choice of an arm that has had no reward while others have. Warn once, if that goes on."""
        if not self._tally.untried[0]:
            self._unanswered = None
        elif self._tally.rounds[0] and not self._tally.counts[arm]:
            unanswered[arm] += 1
            if unanswered[arm] == _MAX_UNANSWERED_CHOICES:
                self._unanswered = None
                self._warn_of_unanswered(arm, unanswered)

    def _warn_of_unanswered(self, arm: int, unanswered: Counter[int]) -> None:
        message = f"Arm {arm} was chosen {_MAX_UNANSWERED_CHOICES} times and has had no reward, while other arms have."
        other_arms = sorted(other for other in unanswered if other != arm and not self._tally.counts[other])
        if other_arms:
            named = ", ".join(str(other) for other in other_arms[:_MAX_ARMS_NAMED])
            message += f" So far there is none for arm {named} either."
        checks.warn(
            f"{message} This agent keeps choosing an arm until it has one. Report a pull that never answers as the "
            "worst reward, or build the agent without that arm."
        )

    # Learning.

    def observe(self, action: int, reward: ArrayLike, observation: object = None) -> None:
        """Learn from one pull, however late, and whoever chose it.

        Args:
            action: The index of the arm that was pulled.
            reward: One number per objective. Higher is better.
            observation: The features that the arm was chosen for. An agent without contexts ignores it.

        Example:
            >>> from lexmab_gym.agents import LexThompson
            >>> agent = LexThompson(n_arms=3, n_objectives=2, tolerance=[0.1, 0], seed=0)
            >>> agent.observe(2, [1, 0])
            >>> agent.observe(2, [1, 1])
            >>> agent.counts.tolist()
            [0, 0, 2]
            >>> agent.estimates[2].tolist()
            [1.0, 0.5]
        """
        arms, rewards, reward_row = self._one_row
        arms[0] = checks.arm_index(action, self.n_arms)
        # What an environment gives needs no conversion, and the compiled code checks its values.
        if type(reward) is np.ndarray and reward.dtype is _FLOAT64 and reward.shape == reward_row.shape:
            reward_row[...] = reward
        else:
            reward_row[...] = checks.per_objective("reward", reward, self.n_objectives, broadcast=False)
        self._learn(arms, rewards)

    def observe_batch(self, actions: ArrayLike, rewards: ArrayLike, observations: ArrayLike | None = None) -> None:
        """Learn from many pulls, as `observe` would one by one. If any row is bad, none is learnt from.

        Args:
            actions: The arm of each pull.
            rewards: A row for each pull, and a column for each objective.
            observations: A row of features for each pull. An agent without contexts ignores them.
        """
        arms, table = self._checked_batch(actions, rewards)
        self._learn(arms, table)

    def _checked_batch(self, actions: ArrayLike, rewards: ArrayLike) -> tuple[Ints, Floats]:
        """Copies of both, with the rewards as pulls by objectives."""
        arms = np.array(checks.arm_indices(actions, self.n_arms))
        table = checks.numbers("rewards", rewards)
        expected_shape = (len(arms), self.n_objectives)

        may_be_flat = self.n_objectives == 1 or len(arms) == 0
        if may_be_flat and table.shape == arms.shape:
            table = table.reshape(expected_shape)
        if table.shape != expected_shape:
            raise InputError(
                f"rewards must have shape {expected_shape}, a row per action and a column per "
                f"objective; got {table.shape}."
            )
        return arms, table

    def _learn(self, arms: Ints, rewards: Floats) -> None:
        rounds = self._compiled_observe(self._tally, self._state, self._limits, arms, rewards)
        if rounds < 0:  # The compiled code refused a reward, and learnt nothing.
            self._check_rewards(rewards)
        elif rounds >= self._next_review:
            self._next_review = rounds + rounds // _REVIEW_DIVISOR + 1
            self._review()

    def _check_rewards(self, rewards: Floats) -> None:
        """Raise for the first reward that the compiled code would refuse."""
        lows, highs = self._limits
        is_within_limits = (lows <= rewards) & (rewards <= highs)
        if is_within_limits.all():
            return

        row, objective = np.argwhere(~is_within_limits)[0]
        reward = rewards[row, objective]
        name = f"rewards[{row}, {objective}]" if len(rewards) > 1 else f"reward[{objective}]"
        checks.numbers(name, reward)  # NaN and huge values have a message of their own.

        low, high = self._limits[:, objective]
        message = f"{name} is {reward:g}, outside this agent's reward_range of {low:g} to {high:g}."
        looks_like_a_cost = high <= 0 and low <= -reward <= high
        if looks_like_a_cost:
            message += " Higher is better, so a cost must be negated."
        raise InputError(
            f"{message} Build it with the real reward_range, or with noise_scale alone for unbounded rewards."
        )

    def _review(self) -> None:
        """A hook for checks that are too slow to make every round. It is called ever more rarely as rewards come in."""

    # What was learnt.

    @property
    def counts(self) -> Ints:
        """How many rewards each arm has had."""
        return self._tally.counts.copy()

    @property
    def estimates(self) -> Floats:
        """Mean rewards so far, arms by objectives. NaN for an arm with none."""
        counts = self._tally.counts[:, None]
        return self._tally.sums / np.where(counts > 0, counts, np.nan)

    def recommend(self, observation: object = None) -> int:
        """Name the arm that the agent now believes best. Changes neither its state nor its random stream.

        Args:
            observation: The context's features. An agent without contexts ignores it.

        Returns:
            The index of an arm that has had a reward, or 0 if none has.
        """
        contenders = self._contenders()
        tried = contenders[self._tally.counts[contenders] > 0]
        if len(tried) == 0:
            return 0
        best_row = self._best(self.estimates[tried], self._tally.counts[tried])
        return int(tried[best_row])

    def _contenders(self) -> Ints:
        """The arms that `recommend` chooses among."""
        return np.arange(self.n_arms)

    def _best(self, estimates: Floats, counts: Ints) -> int:
        """The row that this algorithm prefers. There is one for each contender that has had a reward."""
        return best_by_priority(estimates, counts, self._noise.scale)

    # Saving and loading.

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the agent, random state included, as JSON that `load_agent` reads.

        Args:
            path: The file to write. It is replaced whole or not at all.
        """
        progress = saving.Progress(self._tally, self._history_parts(), self._rng, self._next_review, self._warned)
        saving.write(path, self, progress)

    def _history_parts(self) -> dict[str, Any]:
        """The parts of the state that `save` stores beside the tally, by name."""
        return {field: getattr(self._state, field) for field in self._history}

    @classmethod
    @internal
    def from_saved(cls, document: dict[str, Any]) -> Self:
        """The agent that `save` wrote as this JSON document."""
        agent: Self = cls(document["n_arms"], document["n_objectives"], seed=0, **document["parameters"])
        agent._tally = saving.read_tally(document, agent._limits, agent.n_arms)
        agent._restore(document)
        agent._rng = saving.read_random_state(document)
        agent._next_review, agent._warned = saving.read_prior_check(document)
        return agent

    def _restore(self, document: dict[str, Any]) -> None:
        """Rebuild the state from the tally that was just loaded, and from the document's history."""
        update_all = machine_code(update_all_with, (self._rule.update,), self._tally, self._state)
        update_all(self._tally, self._state)
        for field in self._history:
            saving.restore_history(document, field, getattr(self._state, field), self._tally)

    # For the engine. It gets only copies, as compiled code trusts the agent's arrays.

    @internal
    def compiled_parts(self) -> CompiledParts:
        """The rule, with copies of all that it changes."""
        return CompiledParts(self._rule, padded(self._tally), padded(self._state), padded(self._rng))

    @internal
    def has_observed(self) -> bool:
        """Whether its tally holds any reward."""
        return bool(self._tally.rounds[0] > 0)

    @internal
    def adopt(self, parts: CompiledParts) -> None:
        """Take over what was learnt in the compiled loop, from this agent's own `compiled_parts`."""
        self._tally = parts.tally
        self._state = parts.state
        self._rng = parts.rng

    @internal
    def reward_limits(self) -> Floats:
        """The lowest and the highest rewards that `observe` takes, as two rows."""
        return self._limits.copy()

    @internal
    def fresh_copy(self, seed: int) -> Self:
        is_users_subclass = not type(self).__module__.startswith("lexmab_gym.")
        if is_users_subclass:  # It may keep further state, which needs a deep copy.
            return super().fresh_copy(seed)

        # A shallow copy will do, as `reset` replaces all that a run changes.
        fresh = object.__new__(type(self))
        vars(fresh).update(self.__getstate__())
        fresh.reset(seed)
        return fresh

    # Compiling, copying and pickling.

    @functools.cached_property
    def _compiled_act(self) -> Callable[..., Any]:
        return machine_code(act_with, (self._rule.select,), self._tally, self._state, self._rng)

    @functools.cached_property
    def _compiled_observe(self) -> Callable[..., Any]:
        return self._compile_observe(self._state)

    def _compile_observe(self, example_state: Any) -> Callable[..., Any]:
        arms, rewards, _ = self._one_row
        steps = (self._rule.update, self._rule.record)
        return machine_code(observe_with, steps, self._tally, example_state, self._limits, arms, rewards)

    @functools.cached_property
    def _one_row(self) -> tuple[Ints, Floats, Floats]:
        """A batch of one pull that `observe` reuses: its arms, its rewards, and a view of their only row."""
        arms = np.zeros(1, np.int64)
        rewards = np.zeros((1, self.n_objectives))
        return arms, rewards, rewards[0]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _CACHED_PROPERTIES}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickling can hand over shared or read-only memory, and compiled code writes without asking.
        mutable_parts = {name: state[name] for name in ("_tally", "_state", "_rng")}
        vars(self).update(state)
        vars(self).update(copy.deepcopy(mutable_parts))
