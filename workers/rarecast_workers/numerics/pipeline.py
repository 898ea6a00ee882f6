"""numba's compiler, without two costs that change nothing in the code that it makes."""

import gc
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class Pipeline(Compiler):  # type: ignore[misc]
    """Compiles one function into a `_Library`, with Python's garbage collector paused.

    A compilation makes so many objects that the collector would scan the whole heap again and
    again, for a sixth of its time.
    """

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class _Library(JITCodeLibrary):  # type: ignore[misc]
    """A function's code. numba's own sets up an optimiser even for what is only declared in it."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)
