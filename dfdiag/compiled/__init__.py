"""The decorator of every numba kernel. Import it, like the kernels, only when first needed."""

import gc
import logging
import multiprocessing
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import event

INTERPRETED = bool(vars(numba.config)["DISABLE_JIT"])  # The switch for debuggers and coverage.
# numba compiles its own library again for each set of options, so kernels share these.
STRICT: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
FUSED: dict[str, Any] = {**STRICT, "fastmath": {"contract"}}
# Sums may be taken in any order, so that they vectorise; NaN and infinity keep their meaning.
REORDERED: dict[str, Any] = {**FUSED, "fastmath": {"contract", "reassoc", "arcp", "nsz"}}
_SHARED = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))
_PRIVATE_OPTIONS = {"_nrt", "forceinline", "no_cfunc_wrapper", "no_cpython_wrapper"}


class _Watcher(event.Listener):
    """Explains the first pause to compile, and holds back the garbage collector during each.

    The collector would take a tenth of the time. Cached kernels raise no event.
    """

    announced = False
    paused_for = None

    def on_start(self, happening: Any) -> None:
        dispatcher = happening.data["dispatcher"]
        if not str(dispatcher.py_func.__module__).startswith("dfdiag."):
            return
        if not self.announced and multiprocessing.parent_process() is None:
            self.announced = True
            print("dfdiag: compiling the kernels in use; they are cached.", file=sys.stderr)
        if gc.isenabled():
            self.paused_for = dispatcher
            gc.disable()

    def on_end(self, happening: Any) -> None:
        if happening.data["dispatcher"] is self.paused_for:
            self.paused_for = None
            gc.enable()


event.register("numba:compile", _Watcher())


def _jit(function: Callable[..., Any], private: bool, **options: Any) -> Any:
    """`numba.njit`, with or without everything that leans on numba's `private` parts."""
    if private:
        options.update(_quick_compiler())
    else:
        options = {name: value for name, value in options.items() if name not in _PRIVATE_OPTIONS}
    return numba.njit(**options)(function)


def _cached(function: Callable[..., Any], private: bool, **options: Any) -> Any:
    # numba checks only a kernel's own file, so its cache is named for the shared ones too.
    function.__qualname__ += f"_{_SHARED:x}" if private else f"_{_SHARED:x}_plain"
    with suppress(RuntimeError):  # Neither the package nor the user's cache folder is writable.
        return _jit(function, private, cache=True, nogil=True, **options)
    return _jit(function, private, nogil=True, **options)


@cache
def _quick_compiler() -> dict[str, Any]:
    try:
        from dfdiag.compiled.pipeline import QuickCompiler
    except Exception:  # As before numba 0.62.
        logging.getLogger(__name__).info("Kernels need numba's compiler", exc_info=True)
        return {}
    return {"pipeline_class": QuickCompiler}


def _checked_primitives() -> ModuleType | None:
    """The module `native`, if numba's private parts still do what it expects."""
    try:
        from dfdiag.compiled import native

        options = {"_nrt": False, "forceinline": False, "no_cpython_wrapper": False, **FUSED}
        native.check(partial(_cached, private=True, **options))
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
    return _cached(function, _PRIMITIVES is not None, **options)


def inner(**options: Any) -> Any:
    """The decorator of a function that only kernels may call, which compiles far sooner.

    It counts no references, so one that makes an array needs ``_nrt=True``. A long one that is
    called from several places compiles sooner with ``forceinline=False``.
    """
    options = {"_nrt": False, "no_cpython_wrapper": True, "forceinline": True, **options}
    # numba's compiler optimises the cached copy of a callee again, which may then round otherwise.
    options["forceinline"] |= not _quick_compiler()
    return partial(_jit, private=_PRIMITIVES is not None, **options)


def with_twin(name: str, plain: Any) -> Any:
    """The primitive of that name in `native`, or its `plain` twin where that cannot run."""
    return plain if _PRIMITIVES is None else getattr(_PRIMITIVES, name)
