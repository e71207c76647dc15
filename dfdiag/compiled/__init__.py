"""The decorator of every numba kernel. Import it, like the kernels, only when first needed."""

import logging
from collections.abc import Callable
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

import numba
import numpy as np

from dfdiag.compiled.decorators import INNER, cached, jit, quick_compiler

INTERPRETED = bool(vars(numba.config)["DISABLE_JIT"])  # The switch for debuggers and coverage.
# numba compiles its own library again for each set of options, so kernels share these.
STRICT: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
FUSED: dict[str, Any] = {**STRICT, "fastmath": {"contract"}}
# Sums may be taken in any order, so that they vectorise; NaN and infinity keep their meaning.
REORDERED: dict[str, Any] = {**FUSED, "fastmath": {"contract", "reassoc", "arcp", "nsz"}}


def _checked_primitives() -> ModuleType | None:
    """The module `native`, if numba's private parts still do what it expects."""
    try:
        native = import_module("dfdiag.compiled.native")
        native.check()
    except Exception as error:
        logging.getLogger(__name__).warning(
            "dfdiag: slower, plain kernels are used with numba %s (%s).",
            numba.__version__,
            type(error).__name__,
        )
        return None
    return native


_PRIMITIVES = None if INTERPRETED else _checked_primitives()


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile `function` on first use, without the GIL, and cache it where there is room."""
    if function is None:
        return partial(kernel, **options)
    if INTERPRETED:  # Compiled code overflows and divides by zero without a word.
        return np.errstate(all="ignore")(function)
    return cached(function, _PRIMITIVES is not None, **options)


def inner(**options: Any) -> Any:
    """The decorator of a function that only kernels may call, which compiles far sooner.

    It counts no references, so one that makes an array needs ``_nrt=True``. A long one that is
    called from several places compiles sooner with ``forceinline=False``.
    """
    options = {**INNER, **options}
    # numba's compiler optimises the cached copy of a callee again, which may then round otherwise.
    options["forceinline"] |= not quick_compiler()
    return partial(jit, private=_PRIMITIVES is not None, **options)


def with_twin(name: str, plain: Any) -> Any:
    """The primitive of that name in `native`, or its `plain` twin where that cannot run."""
    return plain if _PRIMITIVES is None else getattr(_PRIMITIVES, name)
