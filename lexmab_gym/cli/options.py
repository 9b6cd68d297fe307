"""Options that several commands share, and the reading of their text."""

from typing import Annotated

from typer import Option

from lexmab_gym.common.checks import InputError

Seed = Annotated[int, Option(help="Decides the luck of every run.", metavar="N")]
Jobs = Annotated[int | None, Option(help="Runs at a time.  [default: all cores]", metavar="N")]


def count(flag: str, text: str) -> float:
    """Such as 1e5 or 100_000."""
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} must be a whole number, such as 100000 or 1e5; got {text!r}.") from None


def number_list(flag: str, text: str | None) -> float | list[float] | None:
    """One number, which stands for every objective, or several between commas."""
    if text is None:
        return None
    try:
        numbers = [float(part) for part in text.strip("[]() ").split(",")]
    except ValueError:
        raise InputError(f"{flag} must be numbers between commas, such as 0.02,0.01,0; got {text!r}.") from None
    return numbers if len(numbers) > 1 else numbers[0]
