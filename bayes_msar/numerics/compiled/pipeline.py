"""Our settings of Numba's compiler. They apply to this package's functions alone."""

import gc
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from types import FunctionType

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import caching, codegen, compiler, compiler_machinery, lowering, typed_passes

from bayes_msar.numerics.compiled import intrinsics  # noqa: F401  (teaches Numba the vector type)
from bayes_msar.numerics.compiled.simd import add_up, load, spread, store

_usual_pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline
_LOCATORS = ("UserProvidedCacheLocator", "InTreeCacheLocator", "UserWideCacheLocator")


class _Lower(lowering.Lower):
    """Keeps LLVM from unrolling and vectorising loops.

    Most of ours run over a few regimes or lags, where both only add overhead, and they would
    double the time to compile. The long loops use `simd`.
    """

    def setup_function(self, fndesc: object) -> None:
        super().setup_function(fndesc)
        self.function.attributes.update(("optsize", "noimplicitfloat"))


class _EntryLibrary(codegen.JITCodeLibrary):
    """Optimises an entry once, with its kernels. Numba's two earlier rounds serve to prune
    reference counts, and we have none."""

    def add_ir_module(self, module: ir.Module) -> None:
        for function in module.functions:
            if function.name.startswith("_ZN7cpython"):  # it only unpacks the arguments
                function.attributes.update(("noinline", "optnone"))
        super().add_ir_module(module)

    def _optimize_functions(self, module: binding.ModuleRef) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        if numba.version_info.short < (0, 62):
            return super()._optimize_final_module()
        manager, builder = self._codegen._module_pass_manager()
        return manager.run(self._final_module, builder)


class _KernelLibrary(_EntryLibrary):
    """Holds a kernel's code for the entries that link it in, and emits no machine code itself."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "bayes_msar_lowering"
    lowering_class = _Lower

    def run_pass(self, state: compiler.StateDict) -> bool:
        state.flags.no_compile = inner = state.flags.no_cpython_wrapper
        kind = _KernelLibrary if inner else _EntryLibrary
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        super().run_pass(state)
        if inner:
            key = [].clear  # Numba finds a function by its wrapper. Any distinct builtin will do.
            state.targetctx.insert_user_function(key, state.cr.fndesc, [state.library])
            state.cr = state.cr._replace(cfunc=key)
        return True


@cache
def _announce() -> None:
    print("bayes_msar: compiling for this machine (once; under a minute)", file=sys.stderr)


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[compiler_machinery.PassManager]:
        if self.state.func_id.modname != __name__:
            _announce()
        pipeline, usual = _usual_pipeline(self.state), typed_passes.NativeLowering
        pipeline.passes = [(_Lowering if p is usual else p, name) for p, name in pipeline.passes]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Callable[..., object]) -> compiler.CompileResult:
        """The collector would walk the compiler's objects again and again, for seconds in all."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


# Without Numba's runtime, compiled code cannot allocate and pays for no reference counts.
OPTIONS = {"pipeline_class": _Compiler, "_nrt": False, "no_cfunc_wrapper": True}


class _Caches(caching.NullCache):
    """Numba's folders for one function. It writes to the first that allows it, and also reads
    from those before, so that a cache in a container's image serves a user who cannot write there.

    A damaged or full cache costs a compilation, and not the fit.
    """

    def __init__(self, function: FunctionType) -> None:
        self._function = function

    @cached_property
    def _folders(self) -> list[caching.FunctionCache]:
        found = []
        for locator in caching.CacheImpl._locator_classes:
            if locator.__name__.lstrip("_") in _LOCATORS:
                with suppress(RuntimeError):  # such as NUMBA_CACHE_DIR when it is not set
                    found.append(_cache_in(locator)(self._function))
                    if os.access(found[-1].cache_path, os.W_OK):
                        break
        return found

    def load_overload(self, sig: object, target_context: object) -> object:
        for folder in self._folders:
            try:
                if (found := folder.load_overload(sig, target_context)) is not None:
                    return found
            except Exception:  # unpickling a damaged file can raise anything
                with suppress(OSError):
                    folder.flush()
        return None

    def save_overload(self, sig: object, data: object) -> None:
        for folder in self._folders:
            with suppress(Exception):
                return folder.save_overload(sig, data)


@cache
def _cache_in(locator: type) -> type[caching.FunctionCache]:
    """Numba's cache in one kind of folder, which need not be writable."""

    def make_folder(self: caching._CacheLocator) -> None:
        with suppress(OSError):
            os.makedirs(self.get_cache_path(), exist_ok=True)

    # A function's name holds a digest of its source, and an image need not keep files' times.
    lenient = type(
        locator.__name__,
        (locator,),
        {"ensure_cache_path": make_folder, "get_source_stamp": lambda _: 0},
    )
    inner = type("Impl", (caching.CompileResultCacheImpl,), {"_locator_classes": [lenient]})
    return type("Cache", (caching.FunctionCache,), {"_impl_class": inner})


def add_cache(compiled: Callable[..., object]) -> None:
    if hasattr(compiled, "_cache"):  # not when compilation is off
        compiled._cache = _Caches(compiled.__wrapped__)  # type: ignore[attr-defined]


def ignore_literals(compiled: Callable[..., object]) -> None:
    """Numba would compile a kernel again for each constant that it is called with."""
    if usual := getattr(compiled, "get_call_template", None):  # not when compilation is off

        def template(arguments: tuple[numba.types.Type, ...], keywords: object) -> object:
            return usual(tuple(map(numba.types.unliteral, arguments)), keywords)

        compiled.get_call_template = template  # type: ignore[attr-defined]


def _square_and_sum(values: np.ndarray) -> float:
    lanes = load(values, 0, 3)
    store(values, 0, 3, lanes * lanes - spread(1.0))
    return add_up(load(values, 0, 4))


def check() -> None:
    """Raise unless a function that uses all of the above compiles and gives the right answer."""
    njit: Callable[..., Callable[..., Callable[[np.ndarray], float]]] = numba.njit
    inner = njit(**OPTIONS, no_cpython_wrapper=True)(_square_and_sum)
    compiled = njit(**OPTIONS)(lambda values: inner(values))
    if compiled(np.arange(1.0, 9.0)) != 15:
        raise RuntimeError("This release of Numba miscompiles the vector type.")
