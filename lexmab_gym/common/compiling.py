"""Compile an algorithm's functions with Numba, behind a disk cache that cannot go stale."""

import contextlib
import functools
import gc
import hashlib
import importlib.util
import inspect
import os
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

# Compiled code allocates nothing, so it can skip reference counting (_nrt), which would cost more than the
# algorithms do.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

_PADDING = 16
"""In elements. That is 128 bytes of floats: two cache lines, which some processors fetch together."""
_DIGEST_LENGTH = 16
"""In hexadecimal digits. That is too many for two versions of the source to share a name by chance."""


@functools.cache
def _source(path: Path) -> bytes:
    """A file as it was when first asked for."""
    return path.read_bytes()


def _package_digest() -> bytes:
    """A hash of all the package's source. Any file may hold a constant that ends up in compiled code."""
    package = Path(__file__).parent.parent
    # In a checkout, these two lie beside the package, and not inside it.
    outside = {name: _folder_of(f"lexmab_gym.{name}") for name in ("agents", "wrappers")}
    files = {path.relative_to(package).as_posix(): path for path in package.rglob("*.py")}
    for name, folder in outside.items():
        files |= {f"{name}/{path.relative_to(folder).as_posix()}": path for path in folder.rglob("*.py")}

    digest = hashlib.sha256()
    for name in sorted(files):
        if files[name].is_file():  # An editor's lock file may be a link to nothing.
            digest.update(name.encode())
            digest.update(files[name].read_bytes())
    return digest.digest()


def _folder_of(package: str) -> Path:
    spec = importlib.util.find_spec(package)
    assert spec is not None
    assert spec.origin is not None
    return Path(spec.origin).parent


# Read on import: after an upgrade, a process that is still running must not cache its old code as the new.
_PACKAGE_DIGEST = _package_digest()

_compiling = threading.RLock()
if hasattr(os, "register_at_fork"):  # A child that was forked amid another thread's compiling could never compile.
    os.register_at_fork(
        before=_compiling.acquire, after_in_parent=_compiling.release, after_in_child=_compiling.release
    )

_entry_points: dict[tuple[Any, ...], Callable[..., Any]] = {}
_unregistered: list[Callable[..., Any]] = []
_dispatchers: list[Any] = []  # Machine code lives only as long as its dispatcher.


def compiled(function: F) -> F:
    """Let compiled code call this function. It must not create arrays, or return a slice of one."""
    _source(Path(inspect.getfile(function)))
    _unregistered.append(function)
    return function


def jit() -> Any:
    """Numba. It is imported on first need, so that `decide` can run these functions as Python without the wait."""
    import numba.extending

    from lexmab_gym.common.link_only import helper_options

    with _compiling:
        while _unregistered:
            numba.extending.register_jitable(forceinline=True, **_OPTIONS, **helper_options())(_unregistered.pop())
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
    key = _key(build, parts, example_arguments)
    with _compiling:
        if key in _entry_points:
            return _entry_points[key]
        if jit().config.DISABLE_JIT or any(getattr(part, "stays_python", False) for part in parts):
            # Compiled code wraps around and divides by 0 without a word, so this must too.
            _entry_points[key] = np.errstate(all="ignore")(build(*parts))
        else:
            Compilation(build, parts, key, _signature(example_arguments), frees_gil).run()
        return _entry_points[key]


class Compilation(NamedTuple):
    """The work behind a call of `machine_code`. It can be pickled, so that another process fills the disk cache."""

    build: Callable[..., Callable[..., Any]]
    parts: tuple[Callable[..., Any], ...]
    key: tuple[Any, ...]
    signature: tuple[Any, ...]
    frees_gil: bool

    def run(self) -> None:
        with _compiling, _garbage_collection_paused():
            if self.key in _entry_points:
                return
            closure = self.build(*self.parts)
            _name_after_source(closure, self.key)
            use_cache = not _has_users_code(self.parts)
            dispatcher, entry_point = _compile(closure, self.signature, use_cache, nogil=self.frees_gil, **_OPTIONS)
            _dispatchers.append(dispatcher)
            _entry_points[self.key] = entry_point


def missing_from_cache(
    build: Callable[..., Any], parts: tuple[Callable[..., Any], ...], *example_arguments: Any, frees_gil: bool
) -> Compilation | None:
    """None if `machine_code` would find it in memory or on disk, or could not keep it there anyway."""
    key = _key(build, parts, example_arguments)
    if key in _entry_points or jit().config.DISABLE_JIT or _has_users_code(parts):
        return None
    closure = build(*parts)
    _name_after_source(closure, key)
    try:
        folder = Path(jit().njit(closure, cache=True).stats.cache_path)
        if any(folder.glob(f"*{closure.__qualname__}*")):
            return None
    except (RuntimeError, OSError):
        return None
    return Compilation(build, parts, key, _signature(example_arguments), frees_gil)


def _key(build: Callable[..., Any], parts: tuple[Any, ...], example_arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    argument_types = [type(argument) for argument in example_arguments]
    return build, *parts, *argument_types


def _signature(example_arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(jit().typeof(argument) for argument in example_arguments)


def _has_users_code(parts: tuple[Callable[..., Any], ...]) -> bool:
    """A user's function may read anything, so it is never cached on disk. Only those have this attribute."""
    return any(hasattr(part, "stays_python") for part in parts)


@contextlib.contextmanager
def _garbage_collection_paused() -> Iterator[None]:
    """Numba makes so many objects that collecting them takes a tenth of its time."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


def _compile(closure: Callable[..., Any], types: tuple[Any, ...], use_cache: bool, **options: Any) -> tuple[Any, Any]:
    """The dispatcher and its entry point. No fault of the disk cache is the user's concern."""
    numba = jit()
    try:
        dispatcher = numba.njit(closure, cache=use_cache, **options)
        _compile_past_a_damaged_cache(dispatcher, types)
        return dispatcher, dispatcher.compile(types)
    except numba.TypingError:
        raise
    except Exception:  # There is no folder that can be written to.
        dispatcher = numba.njit(closure, **options)
        return dispatcher, dispatcher.compile(types)


def _compile_past_a_damaged_cache(dispatcher: Any, types: tuple[Any, ...]) -> None:
    try:
        dispatcher.compile(types)
    except jit().TypingError:
        raise
    except Exception:  # A damaged cache file can raise almost anything.
        if not dispatcher.signatures:  # Otherwise the code is there, and only saving it failed.
            dispatcher.recompile()  # This empties the function's cache.


def _name_after_source(closure: Callable[..., Any], key: tuple[Any, ...]) -> None:
    """Give the closure a cache file of its own, named after all the source that can end up inside it.

    Numba itself checks only the file that defines a cached function, and not those that it calls into.
    """
    digest = hashlib.sha256(_PACKAGE_DIGEST)
    for part in key:
        digest.update(f"{part.__module__}.{part.__qualname__}".encode())
        if inspect.isfunction(part):  # It may belong to a subclass outside the package.
            digest.update(_source(Path(inspect.getfile(part))))
    closure.__qualname__ = f"{closure.__name__}_{digest.hexdigest()[:_DIGEST_LENGTH]}"


def padded(value: Any) -> Any:
    """A copy whose arrays share no cache line with another thread's, as NumPy's small arrays often do."""
    if isinstance(value, np.ndarray):
        buffer = np.empty(value.size + 2 * _PADDING, value.dtype)
        copy = buffer[_PADDING:-_PADDING].reshape(value.shape)
        copy[...] = value
        copy.flags.writeable = value.flags.writeable
        return copy
    if isinstance(value, tuple):
        items = [padded(item) for item in value]
        return value._make(items) if hasattr(value, "_make") else tuple(items)
    return value
