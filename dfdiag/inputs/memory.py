"""Refusing work that would not fit in memory, before it starts."""

import os
import sys
from functools import cache
from pathlib import Path

from dfdiag.exceptions import OptionError

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")
# The rest is for the interpreter, the data and temporaries that an estimate leaves out.
_USABLE_SHARE = 0.5


def check_memory(what: str, nbytes: float, remedy: str) -> None:
    """Refuse `what`, such as ``"paths=10**9"``, if it needs more bytes than can be had."""
    limit = _USABLE_SHARE * available_memory()
    if nbytes > limit:
        raise OptionError(
            f"{what} would need about {nbytes / 1e9:,.1f} GB of memory, and the limit here is "
            f"{limit / 1e9:,.1f} GB. {remedy}"
        )


def check_count(name: str, count: int, bytes_each: float, most: float = float("inf")) -> int:
    """Return `count` if so many things fit in memory; otherwise say how many would."""
    limit = int(min(most, _USABLE_SHARE * available_memory() / bytes_each))
    if count > limit:
        raise OptionError(
            f"{name}={count:,} is beyond the limit of {limit:,}, which memory and time set for "
            f"this work. Use a smaller {name}."
        )
    return count


@cache
def _machine_memory() -> float:
    """Bytes of the machine or the container. It is read once, since draws ask too."""
    total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    try:
        return min(total, float(_CONTAINER_LIMIT.read_text()))
    except (ValueError, OSError):
        return total


def available_memory() -> float:
    """Bytes of the machine, the container or the process, whichever has least."""
    if sys.platform == "win32":
        return 16e9  # The standard library cannot tell.
    import resource

    caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min([_machine_memory(), *(cap for cap in caps if cap != resource.RLIM_INFINITY)])
