"""Tell when a user's code, or a setting that it reads, has changed. Comments do not count."""

import argparse
import dataclasses
import dis
import enum
import functools
import hashlib
import inspect
import types
from collections.abc import Iterable
from typing import Any

import numpy as np

from lexmab_gym.agents.kit.users.snapshot import codes, is_own, names_in, reads, unwrapped

_CACHED = type(functools.cache(len))
_CHANGING_METHODS = ("append", "extend", "insert", "add", "update", "setdefault", "pop", "remove", "clear")


class Fingerprint:
    """Of functions and classes, with the user's other functions and the values that they read."""

    def __init__(self, *values: Any) -> None:
        self.opaque: list[Any] = []
        """The values that the digest knows only by their names or types."""
        self._parts: list[str] = []
        self._seen: set[int] = set()
        self._settings: list[tuple[str, Any]] = []
        self._written: set[str] = set()
        self._words: set[str] = set()
        """The names and texts in the code. An option that is not among them is not read."""
        self._add(values)
        for name, settings in self._settings:
            if name not in self._written:  # Else it is a log or a cache, which changes as the agent runs.
                self._add(settings)
        self.digest = hashlib.sha256("\0".join(self._parts).encode(errors="replace")).hexdigest()[:16]

    def _add(self, value: Any, attributes: Iterable[str] = ()) -> None:
        """`attributes` are those that may be read from a module."""
        value = _function_in(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self._parts.append(f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}")
        elif isinstance(value, enum.Enum):
            self._add((value.name, value.value))
        elif isinstance(value, tuple):
            self._parts.append(f"{len(value)} {getattr(value, '_fields', '')}")
            for each in value:
                self._add(each, attributes)
        elif isinstance(value, frozenset | set):
            self._parts += sorted(repr(each).partition(" at 0x")[0] for each in value)
        elif value is None or isinstance(value, int | float | complex | str | bytes | range | np.generic | np.dtype):
            self._parts.append(repr(value))
        elif isinstance(value, types.CodeType):
            self._parts.append(f"{value.co_code.hex()} {value.co_names} {value.co_varnames}")
            self._words |= {*value.co_names, *(each for each in value.co_consts if isinstance(each, str))}
            self._add(value.co_consts)
        elif inspect.ismodule(value) and is_own(value):
            if self._is_new(value, *attributes):
                self._add_named({name: vars(value)[name] for name in attributes if name in vars(value)}, attributes)
        elif (inspect.isfunction(value) or inspect.isclass(value)) and is_own(own := _undecorated(value)):
            if self._is_new(own):
                self._add_class(own) if inspect.isclass(own) else self._add_function(own)
        elif (contents := _contents(value)) is not None:
            if isinstance(value, argparse.Namespace) and not self._words & {"vars", "__dict__", "getattr"}:
                contents = tuple(pair for pair in contents if pair[0] in self._words)
            if self._is_new(value):
                self._add(contents)
        else:
            self.opaque.append(value)
            self._parts.append(str(getattr(value, "__name__", type(value).__name__)))

    def _is_new(self, value: Any, *how: str) -> bool:
        key = hash((id(value), *how))
        is_new = key not in self._seen
        self._seen.add(key)
        return is_new

    def _add_function(self, function: Any) -> None:
        names, cells = reads(function)
        self._written |= _written_by(function)
        self._add((function.__code__, function.__defaults__, *(function.__kwdefaults__ or {}).values()))
        self._add_named(names | dict(zip(function.__code__.co_freevars, cells, strict=True)), names_in(function))

    def _add_class(self, cls: type) -> None:
        self._add(cls.__bases__)
        own = sorted(
            name
            for name, value in vars(cls).items()
            if not name.startswith(("__", "_abc_")) or (inspect.isfunction(value) and "annotate" not in name)
        )
        self._add_named({name: vars(cls)[name] for name in own}, ())

    def _add_named(self, values: dict[str, Any], attributes: Iterable[str]) -> None:
        for name, value in values.items():
            if _contents(value) is None:
                self._add(value, attributes)
            else:
                self._settings.append((name, value))


def _function_in(value: Any) -> Any:
    if isinstance(value, property | functools.cached_property):
        value = value.fget if isinstance(value, property) else value.func
    value = getattr(value, "__func__", value)
    return value.__wrapped__ if type(value) is _CACHED else unwrapped(value)


def _undecorated(value: Any) -> Any:
    plain = inspect.unwrap(value) if inspect.isfunction(value) else value
    return plain if inspect.isfunction(plain) else value


def _contents(value: Any) -> tuple[Any, ...] | None:
    """Of the things in which people keep settings."""
    if isinstance(value, types.SimpleNamespace | argparse.Namespace):
        value = vars(value)
    elif dataclasses.is_dataclass(type(value)):
        fields = {field.name: getattr(value, field.name, None) for field in dataclasses.fields(value)}
        value = fields | getattr(value, "__dict__", {}) | {"": type(value)}
    return tuple(value.items()) if isinstance(value, dict) else tuple(value) if isinstance(value, list | set) else None


def _written_by(function: Any) -> set[str]:
    """The log of `log.append(x)` or `self.log[t] = x`. In the source, its load starts where the write does."""
    loads, writes = [], set()
    for step in (step for code in codes(function.__code__) for step in dis.get_instructions(code)):
        start = step.positions and (step.positions.lineno, step.positions.col_offset)
        if step.opname in ("STORE_SUBSCR", "STORE_ATTR") or (
            "LOAD" in step.opname and step.argval in _CHANGING_METHODS
        ):
            writes.add(start)
        elif step.opname in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR"):
            loads.append((start, step.argval))
    return {name for start, name in loads if start in writes}
