"""numba's compiler, without the work that no kernel has a use for.

By itself numba optimises every function and makes its machine code, even one that is only ever
inlined, and takes as much care over the wrapper that unpacks Python's arguments.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from gilgai.kernels.memory import CACHE_LINE


class _Library(JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        # Otherwise vectors that leave the registers are put across cache lines, which is slow.
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.alignstack = CACHE_LINE
                function.attributes.add("nounwind")  # llvmlite writes no alignment by itself
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout
        for function in module.functions:
            if function.is_declaration:
                continue
            if module.name == "wrapper":
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")
            else:
                passes, builder = self.codegen._function_pass_manager()
                passes.run(function, builder)


class _InlinedLibrary(_Library):
    """It is optimised, and becomes machine code, only as a part of its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class KernelCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _Library(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        compiled = super().compile_extra(function)
        for environment in compiled._find_referenced_environments():  # `print` needs its own
            codegen.set_env(environment.env_name, environment)
        return compiled


class InlineCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.library = _InlinedLibrary(context.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        compiled = super().compile_extra(function)
        # Callers look it up by its entry point. Any built-in that no other function has will do.
        entry_point = object().__dir__
        context.insert_user_function(entry_point, compiled.fndesc, [compiled.library])
        return compiled._replace(entry_point=entry_point)
