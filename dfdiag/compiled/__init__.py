"""The decorator of every numba kernel. Import it, like the kernels, only when first needed."""

import multiprocessing
import sys
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

INTERPRETED = bool(vars(numba.config)["DISABLE_JIT"])  # The switch for debuggers and coverage.
# numba compiles its own library again for each set of options, so kernels share these.
FUSED: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
# Sums may be taken in any order, so that they vectorise; NaN and infinity keep their meaning.
REORDERED: dict[str, Any] = {**FUSED, "fastmath": {"contract", "reassoc", "arcp", "nsz"}}
_SHARED = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))


class _Announcer(event.Listener):
    """Explains the pause before the first compilation; cached kernels raise no event."""

    announced = False

    def on_start(self, happening: Any) -> None:
        ours = str(happening.data["dispatcher"].py_func.__module__).startswith("dfdiag.")
        if ours and not self.announced and multiprocessing.parent_process() is None:
            self.announced = True
            print("dfdiag: compiling the kernels in use; they are cached.", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile `function` on first use, without the GIL, and cache it where there is room."""
    if function is None:
        return partial(kernel, **options)
    if INTERPRETED:  # Compiled code overflows and divides by zero without a word.
        return np.errstate(all="ignore")(function)
    # numba checks only a kernel's own file, so its cache is named for the shared ones too.
    function.__qualname__ += f"_{_SHARED:x}"
    try:
        return numba.njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # Neither the package nor the user's cache folder is writable.
        return numba.njit(nogil=True, **options)(function)


def inner(**options: Any) -> Any:
    """The decorator of a function that only kernels may call, which compiles far sooner.

    It counts no references, so one that makes an array needs ``_nrt=True``.
    """
    # Left as a call, its cached copy is optimised again, and may round otherwise than a fresh one.
    options = {"_nrt": False, "no_cpython_wrapper": True, "forceinline": True, **options}
    return numba.njit(**options)


def with_twin(native: Any, plain: Any) -> Any:
    """What kernels compile to machine code, or its `plain` twin without the compiler."""
    return plain if INTERPRETED else native
