"""A user's code as it is now, in a copy that later edits cannot reach."""

import dis
import inspect
import itertools
import random
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


def codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from codes(constant)


def is_own(value: Any) -> bool:
    """Whether a function, class or module is the user's, and no library's."""
    module = value if inspect.ismodule(value) else sys.modules.get(getattr(value, "__module__", None) or "")
    name, found = getattr(module, "__name__", "__main__"), getattr(module, "__dict__", {})
    path = found.get("__file__") or next(iter(found.get("__path__", ())), None)  # A folder with no __init__.py.
    return name == "__main__" or bool(path and not path.startswith(_LIBRARIES) and not name.startswith("lexmab_gym"))


def unwrapped(value: Any) -> Any:
    """The Python function inside one that Numba has compiled."""
    return value.py_func if type(value).__module__.startswith("numba.") and hasattr(value, "py_func") else value


def names_in(function: Any) -> list[str]:
    return sorted({name for code in codes(function.__code__) for name in code.co_names})


def _loaded(function: Any, *how: str) -> set[str]:
    steps = (step for code in codes(function.__code__) for step in dis.get_instructions(code))
    return {step.argval for step in steps if step.opname in how}


def attributes_in(function: Any) -> set[str]:
    return _loaded(function, "LOAD_ATTR", "LOAD_METHOD")


def reads(function: Any) -> tuple[dict[str, Any], list[Any]]:
    """Its globals by name, and the values that it closes over."""
    cells = []
    for cell in function.__closure__ or ():
        try:
            cells.append(cell.cell_contents)
        except ValueError:  # Not yet assigned.
            cells.append(None)
    names = sorted(_loaded(function, "LOAD_GLOBAL", "LOAD_NAME") & function.__globals__.keys())
    return {name: function.__globals__[name] for name in names}, cells


class _Copier:
    """What the originals share, such as a module's variables, their copies share too."""

    def __init__(self, wrap: Callable[[Any], Any]) -> None:
        self.functions: dict[Any, Any] = {}
        self._wrap = wrap
        self._twins: dict[int, Any] = {}

    def function(self, function: Any) -> Any:
        if function not in self.functions:
            (names, values), cells = reads(function), function.__closure__ or ()
            first = {"__name__": "__main__", "__package__": function.__globals__.get("__package__")}
            scope = self._twins.setdefault(id(function.__globals__), first)
            shared = tuple(self._twins.setdefault(id(cell), types.CellType()) for cell in cells)
            twin = types.FunctionType(function.__code__, scope, function.__name__, function.__defaults__, shared)
            twin.__kwdefaults__, self.functions[function] = function.__kwdefaults__, self._wrap(twin)
            scope.update({name: self._value(value, function) for name, value in names.items()})
            for cell, value in zip(shared, values, strict=True):
                cell.cell_contents = self._value(value, function)
        return self.functions[function]

    def _value(self, value: Any, reader: Any, outer: tuple[Any, ...] = ()) -> Any:
        if inspect.isfunction(plain := unwrapped(value)) and (plain is not value or is_own(plain)):
            return self.function(plain)
        if inspect.ismodule(value) and is_own(value):
            return self._module(value, reader, outer)
        if type(value) is tuple:
            return tuple(self._value(each, reader, outer) for each in value)
        if not isinstance(value, np.ndarray):
            return value
        if id(value) not in self._twins:
            self._twins[id(value)] = value.copy()
        return self._twins[id(value)]

    def _module(self, module: types.ModuleType, reader: Any, outer: tuple[Any, ...]) -> Any:
        """Under a name of its own, so that a worker gets these values, and not those of a fresh import."""
        twin = self._twins.setdefault(id(module), types.ModuleType(f"{module.__name__} as it was"))
        if module not in outer:
            vars(twin).update(__file__=vars(module).get("__file__") or "__main__", __getattr__=partial(getattr, module))
            for name in (name for name in names_in(reader) if name in vars(module)):
                setattr(twin, name, self._value(vars(module)[name], reader, (*outer, module)))
        return twin


def frozen(function: Any, wrap: Callable[[Any], Any] = lambda each: each) -> Any:
    """`wrap` is applied to the copy, and to the user's functions that it calls."""
    return _Copier(wrap).function(function)


def reached_from(function: Any) -> list[Any]:
    """It, and the user's functions that it calls."""
    (copier := _Copier(lambda each: each)).function(function)
    return list(copier.functions)


def draws_globally(function: Any) -> bool:
    """Whether it, or a function of the user's that it calls, uses NumPy's or Python's own random stream."""
    for each in reached_from(function):
        for code in codes(each.__code__):
            for step, following in itertools.pairwise(dis.get_instructions(code)):
                value = each.__globals__.get(step.argval) if step.opname == "LOAD_GLOBAL" else None
                if value is random or value is np.random or (value is np and following.argval == "random"):
                    return True
    return False
