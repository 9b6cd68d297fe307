"""What an instance keeps of a log beside its means."""

from typing import NamedTuple

from lexmab_gym.common.checks import Floats, Ints


class LogSummary(NamedTuple):
    rows: Ints
    """How many each arm has."""
    deviations: Floats
    """Standard deviations within an arm, arms by objectives."""
    noise_scale: Floats
    reward_range: Floats
    digest: str
    """Of the rewards, to tell whether a stored result came from these very rows."""
