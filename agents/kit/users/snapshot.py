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
    name, path = getattr(module, "__name__", "__main__"), getattr(module, "__file__", None)
    return name == "__main__" or bool(path and not path.startswith(_LIBRARIES) and not name.startswith("lexmab_gym"))


def unwrapped(value: Any) -> Any:
    """The Python function inside one that Numba has compiled."""
    return value.py_func if type(value).__module__.startswith("numba.") and hasattr(value, "py_func") else value


def names_in(function: Any) -> list[str]:
    return sorted({name for code in codes(function.__code__) for name in code.co_names})


def attributes_in(function: Any) -> set[str]:
    steps = (step for code in codes(function.__code__) for step in dis.get_instructions(code))
    return {step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")}


def reads(function: Any) -> tuple[dict[str, Any], list[Any]]:
    """Its globals by name, and the values that it closes over."""
    cells = []
    for cell in function.__closure__ or ():
        try:
            cells.append(cell.cell_contents)
        except ValueError:  # Not yet assigned.
            cells.append(None)
    return {name: function.__globals__[name] for name in names_in(function) if name in function.__globals__}, cells


def frozen(function: Any, wrap: Callable[[Any], Any] = lambda each: each, made: dict[Any, Any] | None = None) -> Any:
    """`wrap` is applied to the copy, and to the user's functions that it calls."""
    made = {} if made is None else made
    if function in made:
        return made[function]
    modules: dict[types.ModuleType, types.ModuleType] = {}

    def copy(value: Any) -> Any:
        if inspect.isfunction(plain := unwrapped(value)) and (plain is not value or is_own(plain)):
            return frozen(plain, wrap, made)
        if inspect.ismodule(value) and is_own(value):
            return modules.get(value) or copy_module(value)
        if type(value) is tuple:
            return tuple(map(copy, value))
        return value.copy() if isinstance(value, np.ndarray) else value

    def copy_module(module: types.ModuleType) -> types.ModuleType:
        """Under a name of its own, so that a worker gets these values, and not those of a fresh import."""
        twin = modules[module] = types.ModuleType(f"{module.__name__} as it was")
        vars(twin).update({name: copy(vars(module)[name]) for name in names_in(function) if name in vars(module)})
        vars(twin).update(__file__=getattr(module, "__file__", "__main__"), __getattr__=partial(getattr, module))
        return twin

    (names, values), scope = reads(function), {"__name__": "__main__"}
    cells = tuple(types.CellType() for _ in values)
    twin = types.FunctionType(function.__code__, scope, function.__name__, function.__defaults__, cells)
    twin.__kwdefaults__, made[function] = function.__kwdefaults__, wrap(twin)
    scope.update({name: copy(value) for name, value in names.items()})
    for cell, value in zip(cells, values, strict=True):
        cell.cell_contents = copy(value)
    return made[function]


def reached_from(function: Any) -> list[Any]:
    """It, and the user's functions that it calls."""
    made: dict[Any, Any] = {}
    frozen(function, made=made)
    return list(made)


def draws_globally(function: Any) -> bool:
    """Whether it, or a function of the user's that it calls, uses NumPy's or Python's own random stream."""
    for each in reached_from(function):
        for code in codes(each.__code__):
            for step, following in itertools.pairwise(dis.get_instructions(code)):
                value = each.__globals__.get(step.argval) if step.opname == "LOAD_GLOBAL" else None
                if value is random or value is np.random or (value is np and following.argval == "random"):
                    return True
    return False
