"""A Numba pipeline for functions that are only ever inlined into others.

Numba optimizes every function and turns it into machine code, together with all that it calls. So a function that lies
four calls deep is compiled five times. This pipeline stops at LLVM's intermediate code, and leaves the rest to the
entry point, which does it once.

It overrides private methods. So it is used only with the versions of Numba on which it has been tested, and any other
compiles in the usual way, which takes longer.
"""

from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

OLDEST_TESTED = (0, 61)
NEWEST_TESTED = (0, 68)


def helper_options() -> dict[str, Any]:
    """Further options for `register_jitable`."""
    is_tested = OLDEST_TESTED <= numba.version_info.short <= NEWEST_TESTED
    return {"pipeline_class": _LinkOnlyCompiler} if is_tested else {}


class _LinkOnlyCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _LinkOnlyLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Other libraries can link it in, but it has no machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0  # As for any function that Python cannot call.

    @property
    def codegen(self) -> "_WithoutEnvironment":
        return _WithoutEnvironment(self._codegen)


class _WithoutEnvironment:
    """Numba's code generator, but with no machine code to tell where its Python objects are."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)
