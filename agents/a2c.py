"""A2C, a deep-RL baseline."""

from typing import ClassVar

from lexmab_gym.agents.kit.bases.deep import StableBaselinesAgent


class A2CAgent(StableBaselinesAgent):
    """Stable-Baselines3's A2C on a weighted sum. Needs the sb3 extra."""

    _algorithm = "A2C"
    _defaults: ClassVar = {"n_steps": 16, "learning_rate": 3e-3}
