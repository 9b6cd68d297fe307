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
        self._seed = np.random.SeedSequence().entropy
        self.reset(seed)
        try:  # A silent trial. The real training starts on the thread that first asks for an arm.
            _ = self._new_training(verbose=0, tensorboard_log=None).action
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
        return Training(self._algorithm_class(), self.n_arms, self._seed % 2**32, self._steps, options)

    def _started(self) -> "Training":
        if self._training is None:
            self._training = self._new_training()
        return self._training

    def reset(self, seed: int | None = None) -> None:
        following = int(np.random.SeedSequence(self._seed).generate_state(1)[0])
        self._seed = following if seed is None else checks.optional_seed(seed)
        self._training = None
        self._origin: Any = None

    def act(self, observation: object = None) -> int:
        """The arm that training is waiting to hear about. It stays the same until `observe`."""
        return self._started().action

    def observe(self, action: int, reward: ArrayLike) -> None:
        arm = checks.arm_index(action, self.n_arms)
        vector = checks.per_objective("reward", reward, self.n_objectives, broadcast=False)
        self._started().refuse_other_threads()
        if arm != self.act():
            raise InputError(
                f"{self._algorithm} learns only from its own last choice, arm {self.act()}, not arm {arm}. "
                "For late or logged feedback, use a bandit agent."
            )
        if self._origin is None:  # Rewards far from 0 would take a network long to fit.
            self._origin = np.where(self._noise.bounded, self._noise.low, vector)
        self._started().give(float((vector - self._origin) @ self._weights))

    def recommend(self) -> int:
        return self._started().predict(deterministic=True)

    def _sample(self) -> int:
        return self._started().predict(deterministic=False)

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
        return vars(self) | {"_training": None}
