"""numba's compiler, spared the work that no kernel needs.

By default it optimises every function twice and makes machine code for it, and then does all that
again within each caller. Here only what Python calls is optimised, once, with its callees inside.
"""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _NoEngine:
    """Stands in for the code generator, which would look for machine code that was never made."""

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _ForLinking(_Unoptimised):
    @property
    def codegen(self) -> Any:
        return _NoEngine() if self._finalized else self._codegen

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _SelfContained(_Unoptimised):
    def _optimize_final_module(self) -> None:
        # A callee that stayed visible could be replaced by another kernel's copy of it, which may
        # round differently.
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = binding.Linkage.internal
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)

    def _get_module_for_linking(self) -> Any:
        """Nothing links to it, so the cache need not hold its code a second time. These stubs say
        which symbols it defines."""
        functions = self._final_module.functions
        names = (f.name for f in functions if not f.is_declaration and f.linkage.name == "external")
        return binding.parse_assembly(
            "".join(f'define void @"{n}"() {{ ret void }}\n' for n in names)
        )


class _WithLibrary(Compiler):  # type: ignore[misc]
    library_class: type

    def compile_extra(self, function: Any) -> Any:
        library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        self.state.library = library
        return super().compile_extra(function)


class CalleePipeline(_WithLibrary):
    """For a function that only kernels call."""

    library_class = _ForLinking


class EntryPipeline(_WithLibrary):
    """For a kernel that only Python calls, and that counts no references."""

    library_class = _SelfContained
