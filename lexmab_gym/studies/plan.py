"""What to run, and where. Plain values, so that building one imports nothing slow."""

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.common.specs import keywords_in
from lexmab_gym.instances.contexts.instance import ContextualInstance
from lexmab_gym.instances.family import InstanceFamily
from lexmab_gym.instances.instance import Instance
from lexmab_gym.instances.problem import Problem
from lexmab_gym.instances.regret import REGRET_KINDS

_WORDS_FOR_TRUE = ("true", "yes", "y", "on", "1")

# By the word that opens a spec: the function that makes the instance, and example keywords for error messages.
_GENERATORS: dict[str, tuple[Callable[..., Problem], str]] = {
    "random": (Instance.random, "n_arms=10,n_objectives=2,gap=0.1,ties=3"),
    "linear": (ContextualInstance.linear, "n_arms=5,n_objectives=2,n_features=5,tolerance=[0.1,0]"),
    "uniform": (InstanceFamily.uniform, "n_arms=10,n_objectives=2,tolerance=[0.1,0]"),
}


@dataclasses.dataclass(frozen=True)
class Plan:
    """What to run. Together with the instances, it decides every result."""

    agents: Sequence[tuple[str | None, Any]]
    """Pairs of a label, or None, and what the user gave. If empty, each instance gets the default agents."""
    horizon: float
    runs: float
    seed: int
    regret: str | None
    """The kind that the user asked for, if any. See `kind`."""
    thresholds: Any
    """Those of satisficing regret, in the units of the user's table."""
    delay: int = 0
    """Each reward is observed after so many more choices."""
    leap: bool = False
    """Whether the agents that can are played with leaps."""

    def __post_init__(self) -> None:
        checks.one_of("kind of regret", self.kind, REGRET_KINDS)
        if self.kind == "satisficing" and self.thresholds is None:
            raise InputError(
                "Satisficing regret needs --thresholds (thresholds=): means that are good enough, such as 0.45,0.45."
            )

    @property
    def kind(self) -> str:
        """The kind of regret that is reported."""
        if self.regret is None:
            return "priority-based" if self.thresholds is None else "satisficing"
        return self.regret


@dataclasses.dataclass(frozen=True)
class ExecutionOptions:
    """Where runs are played and kept. It changes no result."""

    out: Path | None
    """The result folder. None makes a new one under results/."""
    overwrite: bool
    jobs: int | None
    scheduler: str | None
    """The address of a Dask cluster."""
    show_after: float | None = 0
    """Seconds before progress is shown; None for never."""
    is_kept: bool = True
    """If not, the folder is only scratch space, and gets no plots."""

    def __post_init__(self) -> None:
        overwrite: object = self.overwrite  # Not `checks.flag`: released programs may pass 1 or "yes".
        if isinstance(overwrite, str) and overwrite and overwrite.casefold() not in _WORDS_FOR_TRUE:
            raise InputError(f"overwrite={overwrite!r} would count as true, and delete results. Give True or False.")


def generated(spec: str, **overrides: Any) -> Problem | None:
    """The instance that a spec such as random:n_arms=10,n_objectives=2 describes. None if the text is no such spec."""
    kind, _, body = spec.partition(":")
    if kind not in _GENERATORS:
        return None
    generate, example = _GENERATORS[kind]
    example_spec = f"'{kind}:{example}'"

    signature = inspect.signature(generate)
    defaults: dict[str, Any] = {"name": spec}
    if "seed" in signature.parameters:  # A family has none: each run's seed decides its instance.
        defaults["seed"] = 0
    keywords = defaults | keywords_in(body, spec, example_spec) | overrides
    try:
        signature.bind(**keywords)
    except TypeError as error:
        raise InputError(f"Cannot generate {spec!r}: {error}. Write it as in {example_spec}.") from None
    return generate(**keywords)
