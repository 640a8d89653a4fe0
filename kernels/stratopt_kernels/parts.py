"""Compiling the parts of a kernel only once.

Numba optimises every function and makes machine code for it, and then does both again inside each
caller. A part is never called from Python, so here it is only typed and linked. This leans on
Numba's internals, so with a version that has not been tested, parts compile in the usual way.
"""

from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_TESTED = (0, 61), (0, 68)
# For closures, array expressions and inlining, of which parts have none.
_NEEDLESS = "inline_closure_likes", "nopython_rewrites", "inline_inlinables", "inline_overloads"


class _Unloaded:
    """The code generator, for code that the engine never gets."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: Any) -> None:
        """There is no environment to point at."""


class _PartLibrary(JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> _Unloaded:
        return _Unloaded(self._codegen)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """The kernel does it."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _PartCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [entry for entry in pipeline.passes if entry[0].name() not in _NEEDLESS]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        library = _PartLibrary(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        self.state.library = library
        return super().compile_extra(function)


def part_options() -> dict[str, Any]:
    is_tested = _TESTED[0] <= numba.version_info.short <= _TESTED[1]
    return {"pipeline_class": _PartCompiler} if is_tested else {}
