"""Options that several commands share, and the reading of their text."""

from collections import Counter
from typing import Annotated, Any

from typer import Option
from typer.core import TyperCommand

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.common.text import counted

Seed = Annotated[int, Option(help="Decides the luck of every run.", metavar="N")]
Jobs = Annotated[int | None, Option(help="Runs at a time.  [default: all cores]", metavar="N")]
Tolerance = Annotated[
    list[str] | None,
    Option(help="How far below the best an arm stays in the running. Or once for each objective.", metavar="X,Y"),
]


class OnceEach(TyperCommand):
    """A command that says so when a later option replaces an earlier one."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, order = self.make_parser(ctx).parse_args(args=list(args))
        for option, uses in Counter(order).items():
            if uses > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                checks.warn(f"{option.opts[0]} was given {uses} times. The last, {values[str(option.name)]}, counts.")
        return super().parse_args(ctx, args)


def count(flag: str, text: str) -> float:
    """Such as 1e5 or 100_000."""
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} must be a whole number, such as 100000 or 1e5; got {text!r}.") from None


def per_objective(flag: str, texts: list[str] | None, n_objectives: int | None = None, *, gaps: bool = False) -> Any:
    """One number, which stands for every objective; or one for each, between commas or by repeating the option.

    With `gaps`, "none" gives None.
    """
    if not texts:
        return None
    parts = [part.strip() for text in texts for part in text.strip("[]() ").split(",")]
    if len(texts) > 1 and (len(parts) > len(texts) or n_objectives not in (None, len(texts))):
        size = "each objective" if n_objectives is None else f"each of the {counted(n_objectives, 'objective')}"
        raise InputError(f"{flag} was given {len(texts)} times. Give it once, as in 0.05,0, or one number for {size}.")
    try:
        numbers = [None if gaps and part.lower() == "none" else float(part) for part in parts]
    except ValueError:
        raise InputError(
            f"{flag} must be numbers between commas, such as 0.02,0.01,0; got {' '.join(texts)!r}."
        ) from None
    return numbers if len(numbers) > 1 else numbers[0]
