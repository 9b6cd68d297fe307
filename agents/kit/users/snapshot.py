"""A user's code as it is now: a frozen copy to run, and a fingerprint by which to tell when it has changed."""

import dis
import hashlib
import inspect
import itertools
import random
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _is_own(value: Any) -> bool:
    """Whether a function, class or module is the user's, and no library's."""
    module = value if inspect.ismodule(value) else sys.modules.get(getattr(value, "__module__", None) or "")
    name, path = getattr(module, "__name__", "__main__"), getattr(module, "__file__", None)
    return name == "__main__" or bool(path and not path.startswith(_LIBRARIES) and not name.startswith("lexmab_gym"))


def _unwrapped(value: Any) -> Any:
    """The Python function inside one that Numba has compiled."""
    return value.py_func if type(value).__module__.startswith("numba.") and hasattr(value, "py_func") else value


def _names(function: Any) -> list[str]:
    return sorted({name for code in _codes(function.__code__) for name in code.co_names})


def _reads(function: Any) -> tuple[dict[str, Any], list[Any]]:
    """Its globals by name, and the values that it closes over."""
    cells = []
    for cell in function.__closure__ or ():
        try:
            cells.append(cell.cell_contents)
        except ValueError:  # Not yet assigned.
            cells.append(None)
    return {name: function.__globals__[name] for name in _names(function) if name in function.__globals__}, cells


def frozen(function: Any, wrap: Callable[[Any], Any] = lambda each: each, made: dict[Any, Any] | None = None) -> Any:
    """A copy that later edits cannot reach. `wrap` is applied to it, and to the user's functions that it calls."""
    made = {} if made is None else made
    if function in made:
        return made[function]

    def copy(value: Any) -> Any:
        if inspect.isfunction(plain := _unwrapped(value)) and (plain is not value or _is_own(plain)):
            return frozen(plain, wrap, made)
        return value.copy() if isinstance(value, np.ndarray) else value

    (names, values), scope = _reads(function), {"__name__": "__main__"}
    cells = tuple(types.CellType() for _ in values)
    twin = types.FunctionType(function.__code__, scope, function.__name__, function.__defaults__, cells)
    twin.__kwdefaults__, made[function] = function.__kwdefaults__, wrap(twin)
    scope.update({name: copy(value) for name, value in names.items()})
    for cell, value in zip(cells, values, strict=True):
        cell.cell_contents = copy(value)
    return made[function]


def draws_globally(function: Any) -> bool:
    """Whether it, or a function of the user's that it calls, uses NumPy's or Python's own random stream."""
    made: dict[Any, Any] = {}
    frozen(function, made=made)
    for each in made:
        for code in _codes(each.__code__):
            for step, following in itertools.pairwise(dis.get_instructions(code)):
                value = each.__globals__.get(step.argval) if step.opname == "LOAD_GLOBAL" else None
                if value is random or value is np.random or (value is np and following.argval == "random"):
                    return True
    return False


def fingerprint(code: Any) -> str:
    """Of a function or a class, with the user's functions and the constants that it reads. Comments do not count."""
    return hashlib.sha256("\0".join(_parts(code, set(), [])).encode(errors="replace")).hexdigest()[:16]


def _parts(value: Any, seen: set[int], attributes: list[str]) -> Iterator[str]:
    value = _unwrapped(getattr(value, "__func__", value.fget if isinstance(value, property) else value))
    if isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple):
        yield from (part for each in value for part in _parts(each, seen, attributes))
    elif isinstance(value, frozenset):
        yield from sorted(map(repr, value))
    elif value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        yield repr(value)
    elif isinstance(value, types.CodeType):
        yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames}"
        yield from _parts(value.co_consts, seen, attributes)
    elif not (inspect.isfunction(value) or inspect.isclass(value) or inspect.ismodule(value)):
        yield type(value).__name__  # Such as a list, which may be a log that grows.
    elif id(value) in seen or not _is_own(value := inspect.unwrap(value) if inspect.isfunction(value) else value):
        yield value.__name__
    else:
        seen.add(id(value))
        if inspect.isfunction(value):
            names, cells = _reads(value)
            inside = (
                value.__code__,
                value.__defaults__,
                *(value.__kwdefaults__ or {}).values(),
                *names.values(),
                *cells,
            )
            yield from _parts(inside, seen, _names(value))
        else:
            members = [
                name for name in sorted(vars(value)) if name == "__init__" or not name.startswith(("__", "_abc_"))
            ]
            members = [name for name in members if inspect.isclass(value) or name in attributes]
            yield from _parts((*getattr(value, "__bases__", ()), *(vars(value)[name] for name in members)), seen, [])
