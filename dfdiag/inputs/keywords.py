"""Unknown keywords, refused with the list of those that exist."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import ParamSpec, TypeVar

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


@functools.lru_cache(maxsize=256)
def argument_names(function: Callable[..., object]) -> tuple[tuple[str, ...], bool]:
    """The names of a function's arguments after `self`, and whether it takes any other."""
    parameters = inspect.signature(function).parameters.values()
    named = [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
    return tuple(name for name in named if name != "self"), takes_any


def check_keywords(label: str, function: Callable[..., object], given: Iterable[str]) -> None:
    """Raise a TypeError if `function` does not take every keyword in `given`."""
    names, takes_any = argument_names(function)
    for keyword in given:
        if keyword not in names and not takes_any:
            raise TypeError(f"{label} has no argument {keyword!r}. It takes {', '.join(names)}.")


def lists_keywords(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Make `function` list its arguments when it is given an unknown one."""

    @functools.wraps(function)
    def checked(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        check_keywords(function.__name__, function, kwargs)
        return function(*args, **kwargs)

    return checked


def spelt_out(
    defaults: Mapping[str, object],
) -> Callable[[Callable[Parameters, Result]], Callable[Parameters, Result]]:
    """Show a function's ``**keywords`` as those of `defaults`, and refuse any other."""

    def decorate(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            for name, default in defaults.items()
            if name not in signature.parameters
        ]
        function.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
        return lists_keywords(function)

    return decorate
