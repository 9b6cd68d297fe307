"""Compile an algorithm's functions with Numba, behind a disk cache that cannot go stale."""

import functools
import hashlib
import inspect
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from lexmab_gym.instances import rewards

F = TypeVar("F", bound=Callable[..., Any])

# Compiled code allocates nothing, so it can skip reference counting (_nrt), which would cost more than the
# algorithms do.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_PADDING = 16


@functools.cache
def _source(path: Path) -> bytes:
    return path.read_bytes()


# Read on import: after an upgrade, a process that is still running must not cache its old code as the new.
_SHARED_SOURCE = b"".join(map(_source, [Path(rewards.__file__), *sorted(Path(__file__).parent.parent.rglob("*.py"))]))
_compiling = threading.RLock()
_entry_points: dict[tuple[Any, ...], Callable[..., Any]] = {}
_unregistered: list[Callable[..., Any]] = []
_dispatchers: list[Any] = []  # Machine code lives only as long as its dispatcher.


def compiled(function: F) -> F:
    """Let compiled code call this function. It must not create arrays, or return a slice of one."""
    _source(Path(inspect.getfile(function)))
    _unregistered.append(function)
    return function


def _numba() -> Any:
    """Imported on first need, so that `decide` can run the same functions as plain Python without the wait."""
    import numba.extending

    while _unregistered:
        numba.extending.register_jitable(forceinline=True, **_OPTIONS)(_unregistered.pop())
    return numba


def machine_code(
    build: Callable[..., Callable[..., Any]],
    parts: tuple[Callable[..., Any], ...],
    *example_arguments: Any,
    frees_gil: bool = False,
) -> Callable[..., Any]:
    """Compile `build(*parts)`, a closure over `compiled` functions, for arguments like these.

    The result skips Numba's look-up of types, so every call must pass the same types. It may free the GIL only if
    no other thread can reach its arrays.
    """
    key = (build, *parts, *map(type, example_arguments))
    with _compiling:
        if key not in _entry_points:
            closure, numba = build(*parts), _numba()
            if numba.config.DISABLE_JIT:  # Compiled code wraps around and divides by 0 without a word.
                _entry_points[key] = np.errstate(all="ignore")(closure)
            else:
                _name_after_source(closure, key)
                dispatcher, _entry_points[key] = _compile(
                    closure, tuple(map(numba.typeof, example_arguments)), frees_gil
                )
                _dispatchers.append(dispatcher)
        return _entry_points[key]


def _compile(closure: Callable[..., Any], types: tuple[Any, ...], frees_gil: bool) -> tuple[Any, Callable[..., Any]]:
    """The dispatcher and its entry point. No fault of the disk cache is the user's concern."""
    numba = _numba()
    try:
        dispatcher = numba.njit(closure, cache=True, nogil=frees_gil, **_OPTIONS)
        try:
            dispatcher.compile(types)
        except numba.TypingError:
            raise
        except Exception:  # A damaged cache file can raise almost anything.
            if not dispatcher.signatures:  # Else the code is there, and only saving it failed.
                dispatcher.recompile()  # This empties the function's cache.
        return dispatcher, dispatcher.compile(types)
    except numba.TypingError:
        raise
    except Exception:  # There is no folder that can be written to.
        dispatcher = numba.njit(closure, nogil=frees_gil, **_OPTIONS)
        return dispatcher, dispatcher.compile(types)


def _name_after_source(closure: Callable[..., Any], key: tuple[Any, ...]) -> None:
    # Numba checks only the file that defines a cached function, not those it calls into. So each closure
    # gets a cache file of its own, named after all the source that can end up inside it.
    digest = hashlib.sha256(_SHARED_SOURCE)
    for part in key:
        digest.update(f"{part.__module__}.{part.__qualname__}".encode())
        if inspect.isfunction(part):
            digest.update(_source(Path(inspect.getfile(part))))
    closure.__qualname__ = f"{closure.__name__}_{digest.hexdigest()[:16]}"


def padded(value: Any) -> Any:
    """A copy whose arrays share no cache line with another thread's, as NumPy's small arrays often do."""
    if isinstance(value, np.ndarray):
        room = np.empty(value.size + 2 * _PADDING, value.dtype)[_PADDING:-_PADDING].reshape(value.shape)
        room[...] = value
        return room
    return value._make(map(padded, value)) if hasattr(value, "_make") else value
