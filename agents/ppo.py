"""PPO, a deep-RL baseline."""

from typing import ClassVar

from lexmab_gym.agents.kit.bases.deep import StableBaselinesAgent


class PPOAgent(StableBaselinesAgent):
    """Stable-Baselines3's PPO on a weighted sum. Needs the sb3 extra."""

    _algorithm = "PPO"
    _defaults: ClassVar = {"n_steps": 64, "batch_size": 64, "n_epochs": 4, "learning_rate": 1e-2}
