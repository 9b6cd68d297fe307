"""Run Stable-Baselines3's own `learn` one pull at a time.

`learn` wants to own the loop, so it runs as a coroutine that pauses inside its environment's `step`.
"""

import contextlib
import random
import threading
from collections.abc import Iterator
from typing import Any

import greenlet
import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv

from lexmab_gym.common.checks import InputError

_using_globals = threading.RLock()


class _Relay(gym.Env[Any, Any]):
    """An endless episode that hands each action out, and is handed the reward and the next observation."""

    def __init__(self, n_arms: int, n_features: int) -> None:
        self.observation: Any = None
        self.action_space = gym.spaces.Discrete(n_arms)
        self.observation_space = gym.spaces.Box(0, 1, (1,), np.int32)
        if n_features:
            self.observation_space = gym.spaces.Box(-np.inf, np.inf, (n_features,), np.float32)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        return self.observation.copy(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        reward = greenlet.getcurrent().parent.switch(int(action))
        return self.observation.copy(), reward, False, False, {}


def _learn_forever(model: Any, total_timesteps: int) -> None:
    model.learn(total_timesteps)
    while True:
        model.learn(total_timesteps, reset_num_timesteps=False)


def _with_schedules_that_end(algorithm: Any, total_timesteps: int) -> Any:
    """Stable-Baselines3 measures progress against each call of `learn`, and lets it pass 100%."""

    class Clamped(algorithm):  # type: ignore[misc]
        def _update_current_progress_remaining(self, num_timesteps: int, _: int) -> None:
            super()._update_current_progress_remaining(min(num_timesteps, total_timesteps), total_timesteps)

    Clamped.__name__ = Clamped.__qualname__ = algorithm.__name__
    return Clamped


class Training:
    def __init__(
        self, algorithm: Any, sizes: tuple[int, int], seed: int, total_timesteps: int, options: dict[str, Any]
    ) -> None:
        """`sizes` are the numbers of arms and of features, which is 0 without contexts."""
        self._relay = _Relay(*sizes)
        self._numpy_generator = np.random.MT19937(seed)
        self._torch_state = torch.get_rng_state()
        algorithm = _with_schedules_that_end(algorithm, total_timesteps)
        python_state = random.getstate()  # Stable-Baselines3 seeds it, but never draws from it.
        try:
            with self._own_globals():
                self.model = algorithm("MlpPolicy", DummyVecEnv([lambda: self._relay]), seed=seed, **options)
        finally:
            random.setstate(python_state)
        if not (options.get("verbose") or options.get("tensorboard_log")):
            self.model.set_logger(Logger(None, []))  # The default leaves a temporary folder behind.
        self._total_timesteps, self._action = total_timesteps, -1
        self._coroutine: Any = None

    def action(self, observation: Any) -> int:
        """The arm whose reward `learn` is waiting for. Training starts here, and stays on this thread."""
        if self._coroutine is None:
            self._relay.observation = observation
            self._coroutine, self._thread = greenlet.greenlet(_learn_forever), threading.current_thread()
            self._resume(self.model, self._total_timesteps)
        return self._action

    def refuse_other_threads(self) -> None:
        if self._coroutine is not None and self._thread is not threading.current_thread():
            raise InputError(
                f"This agent began training on the thread {self._thread.name!r}, and Stable-Baselines3's paused loop "
                "cannot move to another. Make all of its calls from one thread, as ThreadPoolExecutor(1) does, or "
                "call reset() to start again on this one."
            )

    def give(self, reward: float, next_observation: Any) -> None:
        self._relay.observation = next_observation
        self._resume(reward)

    def predict(self, observation: Any, *, deterministic: bool) -> int:
        with self._own_globals():
            return int(self.model.predict(observation, deterministic=deterministic)[0])

    def _resume(self, *values: Any) -> None:
        if self._coroutine.dead:
            raise RuntimeError("Training ended with an error. Call reset() to start again.")
        self._coroutine.parent = greenlet.getcurrent()
        with self._own_globals():
            self._action = int(self._coroutine.switch(*values))

    @contextlib.contextmanager
    def _own_globals(self) -> Iterator[None]:
        """Stable-Baselines3 draws from global generators. Lend it ours, and one thread, then put theirs back."""
        with _using_globals, _lent_to_numpy(self._numpy_generator), _ordinary_torch():
            torch_state, threads = torch.get_rng_state(), torch.get_num_threads()
            torch.set_rng_state(self._torch_state)
            if threads > 1:
                torch.set_num_threads(1)
            try:
                yield
            finally:
                self._torch_state = torch.get_rng_state()
                torch.set_rng_state(torch_state)
                if threads > 1:
                    torch.set_num_threads(threads)


@contextlib.contextmanager
def _ordinary_torch() -> Iterator[None]:
    """Gradients on and single precision, whatever mode the caller is in."""
    with contextlib.ExitStack() as restore:
        if torch.is_inference_mode_enabled():
            restore.enter_context(torch.inference_mode(False))
        if not torch.is_grad_enabled():
            restore.enter_context(torch.enable_grad())
        if torch.is_autocast_enabled("cpu"):
            restore.enter_context(torch.autocast("cpu", enabled=False))
        if torch.get_default_dtype() is not torch.float32:
            restore.callback(torch.set_default_dtype, torch.get_default_dtype())
            torch.set_default_dtype(torch.float32)
        yield


@contextlib.contextmanager
def _lent_to_numpy(generator: np.random.BitGenerator) -> Iterator[None]:
    """Swapping generators is far quicker than copying their states."""
    legacy: Any = np.random
    theirs, state = legacy.get_bit_generator(), legacy.get_state(legacy=False)
    legacy.set_bit_generator(generator)
    try:
        yield
    finally:
        legacy.set_bit_generator(theirs)
        if state["has_gauss"]:  # The swap drops a normal that NumPy had drawn ahead.
            legacy.set_state(state)
