"""Options that travel together, as dataclasses that commands share."""

import dataclasses
import functools
import inspect
import shlex
from collections.abc import Callable
from typing import Any


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each field of a dataclass parameter as an option, and give the command the dataclass."""
    declared = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in declared.items() if dataclasses.is_dataclass(p.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(command, assigned=("__name__", "__doc__"))
    def flat(**options: Any) -> None:
        for name, group in groups.items():
            options[name] = group(**{field: options.pop(field) for field in members[name]})
        command(**options)

    flattened = (members[name].values() if name in groups else [p] for name, p in declared.items())
    shown = [p.replace(kind=p.KEYWORD_ONLY) for parameters in flattened for p in parameters]
    vars(flat)["__signature__"] = inspect.Signature(shown)
    flat.__annotations__ = {p.name: p.annotation for p in shown}
    return flat


def command_line(command: str, *groups: Any) -> str:
    """The words that would give these groups again."""
    words = ["lexmab", command]
    for name, given in (option for group in groups for option in vars(group).items()):
        for value in given if isinstance(given, list) else [given]:
            if value is not None and value is not False:
                words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
    return shlex.join(words)
