"""The decorator of every numba kernel. Import it, like the kernels, only when first needed."""

import multiprocessing
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from numba.core import event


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
    try:
        return numba.njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # Neither the package nor the user's cache folder is writable.
        return numba.njit(nogil=True, **options)(function)
