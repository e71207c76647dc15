"""The errors and warnings that dfdiag raises."""

import os
import sys
import warnings

__all__ = [
    "BootstrapError",
    "BootstrapWarning",
    "DataError",
    "DataWarning",
    "EstimationError",
    "ModelError",
    "NoClosedForm",
    "NotApplicable",
    "OptionError",
]


class DataError(ValueError):
    """The data cannot be used as given. The message names the place and the remedy."""


class OptionError(ValueError):
    """An argument is not among its choices, or is outside its range."""


class ModelError(ValueError):
    """A model or a distribution breaks the rules that the diagnostics rely on."""


class EstimationError(ValueError):
    """No estimate could be computed from this sample."""


class BootstrapError(ValueError):
    """Too many bootstrap draws failed for the p-values to mean anything."""


class NotApplicable(ValueError):
    """A test or a transform does not exist for these forecasts. The message is the reason."""


class NoClosedForm(NotImplementedError):
    """A distribution has no formula for this quantity; callers fall back on simulation."""


class DataWarning(UserWarning):
    """The data were usable, but were changed or look suspect."""


class BootstrapWarning(UserWarning):
    """The bootstrap ran, or is about to, but something about it needs attention."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first line outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
