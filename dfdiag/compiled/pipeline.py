"""numba's compiler without the work that kernels do not need, which is over half of it.

It leans on numba's private parts. Where it cannot be imported, or fails on a function, numba's own
compiler does the job. Nothing here reaches code outside this package.
"""

import copy
import logging
import operator
from functools import cache
from typing import Any

from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core import codegen, compiler, compiler_machinery, lowering, typed_passes
from numba.core.ir import Jump
from numba.extending import lower_builtin, models, register_model

from dfdiag.compiled.shortcuts import LOOP_STEPS, SHORTCUTS

_OPERATORS = "add sub mul truediv floordiv mod pow neg lt le gt ge eq ne and_ or_ iadd isub imul"
_COMMON = (*(getattr(operator, name) for name in _OPERATORS.split()), len, abs, bool, *SHORTCUTS)
# For what kernels do without: closures, `with`, `raise`, expressions of whole arrays, and variables
# that change their type.
_IDLE_PASSES = """WithLifting InlineClosureLikes RewriteSemanticConstants DeadBranchPrune
RewriteDynamicRaises MakeFunctionToJitFunction InlineInlinables FindLiterallyCalls LiteralUnroll
LiteralPropagationSubPipelinePass InlineOverloads NopythonRewrites ReconstructSSA
PreLowerStripPhis""".split()  # noqa: SIM905
# Reference counts that cancel must be gone before loops are optimised.
_FIRST_PASSES = [
    getattr(llvm.ModulePassManager, f"add_{name}_pass")
    for name in ("always_inliner", "sroa", "simplify_cfg", "instruction_combine", "refprune")
]


class _Remembered(types.Function):
    """A function that is typed once for each set of arguments, and by its shortcut if any."""

    _impl_keys: dict[tuple, Any]

    def __init__(self, templates: Any, shortcut: Any) -> None:
        super().__init__(templates)
        self._shortcut = shortcut
        self._known: dict[tuple, Any] = {}

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        if kws:
            return super().get_call_type(context, args, kws)
        args = tuple(args)
        if args not in self._known:
            if found := self._shortcut and self._shortcut(*args):
                signature, generate = found
                self._impl_keys[signature.args] = lower_builtin(generate, *signature.args)(generate)
            else:
                signature = super().get_call_type(context, args, kws)
            self._known[args] = signature
        return self._known[args]


register_model(_Remembered)(models.OpaqueModel)


@cache
def _remembering(context: Any) -> Any:
    """A copy of a typing context, in which the `_COMMON` functions are `_Remembered`."""
    known = {
        id(each): _Remembered(context.resolve_value_type(each).templates, SHORTCUTS.get(each))
        for each in _COMMON
    }
    own = copy.copy(context)
    own.resolve_value_type = lambda value: known.get(id(value)) or context.resolve_value_type(value)
    own._lookup_global = lambda value: known.get(id(value)) or context._lookup_global(value)
    return own


class _Lower(lowering.Lower):
    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op in ("getiter", "iternext"):
            step = LOOP_STEPS.get((expr.op, self.typeof(expr.value.name)))
            if step is not None:
                return step(self.builder, self.loadvar(expr.value.name))
        return super().lower_expr(resty, expr)

    def post_block(self, block: Any) -> None:
        """Let LLVM unroll only loops of a known length: the others' copies gain nothing."""
        super().post_block(block)
        last = block.terminator
        if isinstance(last, Jump) and self.blkmap[last.target].is_terminated:
            hint = self.module.add_metadata(["llvm.loop.unroll.runtime.disable"])
            loop = ir.MDValue(self.module, [], name=str(len(self.module.metadata)))
            loop.operands = loop, hint
            self.builder.block.terminator.set_metadata("llvm.loop", loop)

    def delvar(self, name: str) -> None:
        """Only a variable that holds a reference needs clearing."""
        model = self.context.data_model_manager[self.typeof(name)]
        if self.context.enable_nrt and model.contains_nrt_meminfo():
            super().delvar(name)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "dfdiag_lowering"
    lowering_class = _Lower


class _KernelLibrary(codegen.JITCodeLibrary):
    """Optimises a kernel once, together with what it calls; numba does so three times."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith("_ZN7cpython"):  # It only unpacks the arguments.
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = "internal"  # No copy is kept once it is inlined.
        tuning = llvm.create_pipeline_tuning_options(speed_level=1)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        tuning.loop_interleaving = False
        first = llvm.create_new_module_pass_manager()
        for add in _FIRST_PASSES:
            add(first)
        first.run(self._final_module, llvm.create_pass_builder(self._codegen._tm, tuning))
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        main = builder.getModulePassManager()
        main.add_refprune_pass()
        main.run(self._final_module, builder)


class _InnerLibrary(_KernelLibrary):
    """Keeps a function for the kernels that call it, and makes no machine code of its own."""

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for function in self._final_module.functions:
            if not function.is_declaration:
                if function.linkage == llvm.Linkage.external:
                    self._shared_module.get_function(function.name).linkage = "linkonce_odr"
                function.linkage = "available_externally"


class QuickCompiler(compiler.Compiler):
    """The ``pipeline_class`` of every kernel."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._arguments = arguments

    def compile_extra(self, func: Any) -> Any:
        try:
            return super().compile_extra(func)
        except Exception:  # If the fault is the function's, numba's compiler raises it again.
            logging.getLogger(__name__).info("%s needs numba's compiler", func, exc_info=True)
        return compiler.Compiler(*self._arguments).compile_extra(func)

    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.typingctx = _remembering(state.typingctx)
        state.targetctx = state.targetctx.subtarget(typing_context=state.typingctx)
        library = _InnerLibrary if state.flags.no_cpython_wrapper else _KernelLibrary
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        manager.passes = [
            (_Lowering if each is typed_passes.NativeLowering else each, title)
            for each, title in manager.passes
            if each.__name__ not in _IDLE_PASSES
        ]
        manager.finalize()
        return [manager]
