"""What PPO, A2C and DQN share: Stable-Baselines3's algorithms as agents that learn a weighted sum."""

import copy
import inspect
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from lexmab_gym.agents.kit.bases.agent import Agent
from lexmab_gym.agents.kit.noise import assumed_noise
from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError

if TYPE_CHECKING:
    from lexmab_gym.agents.kit.training import Training

_BLIND = np.zeros(1, np.int32)
_INSTEAD = "For late or logged feedback, use a bandit agent."
# With Stable-Baselines3's discount of 0.99, values would be a hundred times the rewards and bury the gaps.
_SHARED_DEFAULTS: dict[str, Any] = {"gamma": 0.0, "policy_kwargs": {"net_arch": [32]}, "device": "cpu"}


class StableBaselinesAgent(Agent):
    _algorithm: ClassVar[str]
    _defaults: ClassVar[dict[str, Any]]
    _seed: Any
    _training: "Training | None"

    def __init__(
        self,
        n_arms: int,
        n_objectives: int,
        *,
        weights: ArrayLike,
        reward_range: ArrayLike | None = None,
        noise_scale: ArrayLike | None = None,
        feature_range: ArrayLike | None = None,
        total_timesteps: int = 100_000,
        seed: int | None = None,
        **options: Any,
    ) -> None:
        """
        Args:
            n_arms: The number of arms.
            n_objectives: The number of objectives.
            weights: One per objective. Only their ratios matter.
            reward_range: (lowest, highest), or a pair per objective. (0, 1) unless `noise_scale` is given.
            noise_scale: The noise's standard deviation. With the range, it brings rewards to a scale near 1.
            feature_range: (lowest, highest) for each feature, by which observations are scaled. Without it, the
                agent is blind to them.
            total_timesteps: The length of schedules, such as DQN's exploration. Past it, they stay at their end.
            seed: For the network and its exploration.
            **options: Stable-Baselines3's own, such as `learning_rate`.
        """
        super().__init__(n_arms, n_objectives)
        accepted = inspect.signature(self._algorithm_class()).parameters.keys() - {"policy", "env", "_init_setup_model"}
        checks.known_keywords(options, sorted({*checks.keywords_of(StableBaselinesAgent), *accepted}))
        given = checks.weight_vector(weights, self.n_objectives)
        self._noise, assumptions = assumed_noise(reward_range, noise_scale, self.n_objectives)
        self._weights = given / (2 * given * self._noise.scale).max()
        self._steps = checks.whole_number("total_timesteps", total_timesteps, 1)
        self._options = copy.deepcopy(_SHARED_DEFAULTS | self._defaults | options)
        self._parameters = {"weights": given, **assumptions, "total_timesteps": self._steps, **self._options}
        self._bounds = None if feature_range is None else checks.feature_range(feature_range)
        self._parameters |= {} if self._bounds is None else {"feature_range": self._bounds}
        self._seed = np.random.SeedSequence().entropy
        self.reset(seed)
        try:  # A silent trial. The real training starts on the thread that first asks for an arm.
            self._new_training(verbose=0, tensorboard_log=None).action(self._scaled(np.zeros(self._n_features)))
        except (AssertionError, TypeError, ValueError, IndexError, ZeroDivisionError) as error:
            raise InputError(f"Stable-Baselines3's {self._algorithm} refuses {options}: {error}") from error

    def _algorithm_class(self) -> Any:
        try:
            import greenlet  # noqa: F401
            import stable_baselines3
        except ImportError:
            raise checks.MissingExtraError(self._algorithm, "sb3") from None
        return getattr(stable_baselines3, self._algorithm)

    def _new_training(self, **overrides: Any) -> "Training":
        from lexmab_gym.agents.kit.training import Training

        options = copy.deepcopy(self._options) | overrides
        if isinstance(options.get("train_freq"), list):  # TOML and JSON have no tuples.
            options["train_freq"] = tuple(options["train_freq"])
        return Training(
            self._algorithm_class(), (self.n_arms, self._n_features), self._seed % 2**32, self._steps, options
        )

    def _started(self) -> "Training":
        if self._training is None:
            self._training = self._new_training()
        return self._training

    def reset(self, seed: int | None = None) -> None:
        following = int(np.random.SeedSequence(self._seed).generate_state(1)[0])
        self._seed = following if seed is None else checks.optional_seed(seed)
        self._training = None
        self._origin: Any = None
        self._shown: Any = None
        """The observation of the choice that waits for its reward."""
        self._reward: float | None = None
        """With contexts, training takes it only along with the next observation."""

    @property
    def _n_features(self) -> int:
        return 0 if self._bounds is None else len(self._bounds)

    def _scaled(self, observation: object) -> Any:
        """A feature that is even over its range gets a variance of 1."""
        if self._bounds is None:
            return _BLIND
        (low, high), context = self._bounds.T, checks.context(observation, self._n_features)
        scaled = (context - (low + high) / 2) * np.sqrt(12) / np.where(high > low, high - low, np.inf).clip(1e-150)
        return scaled.clip(-10, 10).astype(np.float32)

    def act(self, observation: object = None) -> int:
        """The arm that training is waiting to hear about. It stays the same until `observe`."""
        scaled, training = self._scaled(observation), self._started()
        if self._reward is not None:
            training.refuse_other_threads()
            reward, self._reward = self._reward, None
            training.give(reward, scaled)
        elif self._bounds is not None and self._shown is not None and not np.array_equal(scaled, self._shown):
            raise InputError(
                f"{self._algorithm} needs the reward of its last choice before it makes another. {_INSTEAD}"
            )
        self._shown = scaled
        return training.action(scaled)

    def observe(self, action: int, reward: ArrayLike, observation: object = None) -> None:
        """Learn from the reward of the last choice, and of no other."""
        arm = checks.arm_index(action, self.n_arms)
        vector = checks.per_objective("reward", reward, self.n_objectives, broadcast=False)
        shown, training = _BLIND if self._bounds is None else self._shown, self._started()
        if shown is None or not (observation is None or np.array_equal(self._scaled(observation), shown)):
            raise InputError(f"There is no context to go by: no act is waiting for this reward. {_INSTEAD}")
        training.refuse_other_threads()
        if arm != (chosen := training.action(shown)):
            raise InputError(
                f"{self._algorithm} learns only from its own last choice, arm {chosen}, not arm {arm}. {_INSTEAD}"
            )
        if self._origin is None:  # Rewards far from 0 would take a network long to fit.
            self._origin = np.where(self._noise.bounded, self._noise.low, vector)
        total = float((vector - self._origin) @ self._weights)
        if self._bounds is None:
            training.give(total, _BLIND)
        else:
            self._reward, self._shown = total, None

    def recommend(self, observation: object = None) -> int:
        """The network's favourite arm: for this context, if the agent has a `feature_range`."""
        return self._choice(observation, deterministic=True)

    def _actions(self, observation: Any, count: int, deterministic: bool) -> list[int]:
        contexts: Any = [None] * count if self._bounds is None else checks.contexts(observation, self._n_features)
        return [self._choice(context, deterministic=deterministic) for context in contexts]

    def _choice(self, observation: object, *, deterministic: bool) -> int:
        scaled, training = self._scaled(observation), self._started()
        if self._bounds is None:
            training.action(scaled)  # Training draws first, whichever is asked for first.
        return training.predict(scaled, deterministic=deterministic)

    @property
    def model(self) -> Any:
        """The Stable-Baselines3 model that is being trained."""
        return self._started().model

    def fresh_copy(self, seed: int) -> Self:
        fresh = object.__new__(type(self))
        vars(fresh).update(copy.deepcopy(vars(self) | {"_training": None}))
        fresh.reset(seed)
        return fresh

    def __getstate__(self) -> dict[str, Any]:
        if self._origin is not None:
            raise TypeError(f"{self._algorithm} cannot be copied in mid-training. Use agent.model.save(path).")
        return vars(self) | {"_training": None, "_shown": None}
