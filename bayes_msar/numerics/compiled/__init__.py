"""How this package compiles with Numba, and the array types that compiled code takes.

`pipeline` and `intrinsics` reach into Numba's compiler for speed. Where a release of Numba does
not suit them, plain `njit` serves instead, with the same answers.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

# Hot loops index with np.uint64, which spares Numba's check for a negative index.
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Index = int | np.uint64
Function = TypeVar("Function", bound=Callable[..., object])

_NEWEST_TESTED = (0, 68)


def _load_pipeline() -> ModuleType | None:
    try:
        from bayes_msar.numerics.compiled import pipeline

        if numba.version_info.short > _NEWEST_TESTED:
            pipeline.check()
    except Exception:  # a change in private classes can raise anything
        return None
    return pipeline


_pipeline = _load_pipeline()
if _pipeline is None:
    from bayes_msar.numerics.compiled import simd

    simd.compile_plainly()


@cache
def _read(module: str) -> tuple[bytes, tuple[str, ...]]:
    """A module's source if compiled code depends on it, and what it may import from the package."""
    stem = Path(__file__).parents[3].joinpath(*module.split("."))
    path = next(filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py")), None)
    if path is None or module == "bayes_msar":  # whose own imports only make names public
        return b"", ()
    source = path.read_text(encoding="utf-8")
    found = re.findall(r"from (bayes_msar[\w.]*) import (\([^)]*\)|.*)", source)
    inside = [f"{parent}.{name}" for parent, names in found for name in re.findall(r"\w+", names)]
    # The order of a named tuple's fields is compiled into the functions that take it.
    matters = re.search(r"numba|NamedTuple|import .*\b(kernel|inlined|entry)\b", source)
    return source.encode() * bool(matters), (*(parent for parent, _ in found), *inside)


@cache
def _source_digest(module: str) -> str:
    """A fingerprint of the compiled source below a module, and of the way that it is compiled."""
    reached, waiting = set[str](), {module, __name__}
    while waiting:
        reached |= waiting
        waiting = {name for known in waiting for name in _read(known)[1]} - reached
    sources = b"".join(_read(name)[0] for name in sorted(reached))
    return hashlib.sha256(sources + (b"plain" if _pipeline is None else b"tuned")).hexdigest()[:10]


def _compile(function: Function, inner: bool = False, **options: object) -> Function:
    # There is no fast math: it may let two compilations of one function round differently.
    if _pipeline is not None:
        options |= _pipeline.OPTIONS | {"no_cpython_wrapper": inner}
    njit: Callable[..., Callable[[Function], Function]] = numba.njit  # its stubs lack options
    compiled = njit(error_model="numpy", **options)(function)
    if _pipeline is not None and inner:
        _pipeline.ignore_literals(compiled)
    return compiled


def kernel(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    return _compile(function, inner=True)


def inlined(function: Function) -> Function:
    """A kernel so small and hot that passing its arrays would cost more than its work."""
    return _compile(function, inner=True, forceinline=True)


def view(function: Function) -> Function:
    """A kernel that returns part of an array, which Numba allows only if it is spliced in."""
    return _compile(function, inline="always")


def entry(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    # Numba notices edits to the function's own file only, not to the kernels that it calls.
    function.__qualname__ += "_" + _source_digest(function.__module__)
    compiled = _compile(function, nogil=True, cache=_pipeline is None and cache_is_writable())
    if _pipeline is not None:
        _pipeline.add_cache(compiled)
    return compiled


@cache
def cache_is_writable() -> bool:
    try:
        numba.njit(cache=True)(_source_digest.__wrapped__)
    except RuntimeError:
        return False
    return True
