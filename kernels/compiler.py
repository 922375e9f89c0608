"""The two ways to compile a function, with their options in one place."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from gilgai.kernels.cache import KernelCache
from gilgai.kernels.pipeline import InlineCompiler, KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime a kernel cannot allocate, and counts no references. That is what makes
# the raw views of `memory.rows` safe: the caller owns every array.
_OPTIONS = {"error_model": "numpy", "nogil": True, "_nrt": False, "no_cfunc_wrapper": True}


def inline(function: Function) -> Function:
    """Compile a function into its callers. It may take and return vectors."""
    options = {"forceinline": True, "no_cpython_wrapper": True, **_OPTIONS}
    return cast(Function, numba.njit(pipeline_class=InlineCompiler, **options)(function))


def kernel(
    function: Function, physics: Callable[..., Any] | None = None, variant: str = ""
) -> Function:
    """Compile a function of arrays and numbers on its first call from Python, and cache it.

    A loop that is built around an inlined function passes it as `physics`, to be known by it,
    and a `variant` if it is built in several ways.
    """
    source = getattr(physics, "py_func", function)
    name = f"{source.__module__.removeprefix('gilgai.kernels.')}.{source.__name__}"
    if variant:
        name += f".{variant}"
    dispatcher = numba.njit(pipeline_class=KernelCompiler, **_OPTIONS)(function)
    dispatcher._cache = KernelCache(name, function)
    return cast(Function, dispatcher)
