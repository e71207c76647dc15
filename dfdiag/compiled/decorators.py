"""`numba.njit` with this package's cache and compiler, and what happens while it compiles."""

import gc
import logging
import multiprocessing
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# A function for kernels alone: it counts no references, and Python cannot call it.
INNER: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "forceinline": True}
_SHARED = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))
_PRIVATE_OPTIONS = {*INNER, "no_cfunc_wrapper"}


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


def jit(function: Callable[..., Any], private: bool, **options: Any) -> Any:
    """`numba.njit`, with or without everything that leans on numba's `private` parts."""
    if private:
        options.update(quick_compiler())
    else:
        options = {name: value for name, value in options.items() if name not in _PRIVATE_OPTIONS}
    return numba.njit(**options)(function)


def cached(function: Callable[..., Any], private: bool, **options: Any) -> Any:
    """`jit` for a kernel: without the GIL, and cached where there is room."""
    # numba checks only a kernel's own file, so its cache is named for the shared ones too.
    function.__qualname__ += f"_{_SHARED:x}" if private else f"_{_SHARED:x}_plain"
    with suppress(RuntimeError):  # Neither the package nor the user's cache folder is writable.
        return jit(function, private, cache=True, nogil=True, **options)
    return jit(function, private, nogil=True, **options)


@cache
def quick_compiler() -> dict[str, Any]:
    """The option that chooses `pipeline`'s compiler, if this numba can have it."""
    try:
        from dfdiag.compiled.pipeline import QuickCompiler
    except Exception:  # As before numba 0.62.
        logging.getLogger(__name__).info("Kernels need numba's compiler", exc_info=True)
        return {}
    return {"pipeline_class": QuickCompiler}
