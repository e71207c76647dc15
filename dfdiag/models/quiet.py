"""Calls into other people's code whose warnings would not help the user."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

_LIBRARY_LOCK = threading.RLock()


@contextmanager
def library_call() -> Iterator[None]:
    """Silence a library or a user's model, whose failures the caller handles.

    Its models and the warning filters are both changed in place, so threads take turns.
    """
    with _LIBRARY_LOCK, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield
