"""Which tests run, their bootstrap, the verdict and the findings."""

from typing import TYPE_CHECKING

from dfdiag.diagnostics.families import (
    GACR,
    Autocontour,
    HongLi,
    Moments,
    QTests,
    Revision,
    Scanning,
    Stability,
)
from dfdiag.diagnostics.findings.explanation import Finding
from dfdiag.diagnostics.outside.panels.results import PooledResults
from dfdiag.diagnostics.outside.probabilities.results import ProbabilityResults
from dfdiag.diagnostics.remedy import Remedy
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.diagnostics.studies.results import StudyResults
from dfdiag.moved import lazy_exports, lazy_names
from dfdiag.transforms.sample import Sample

if TYPE_CHECKING:  # These are in `moved.NAMES`.
    from dfdiag.comparison import Comparison
    from dfdiag.tables import GroupedResults

__getattr__, __dir__ = lazy_exports(__name__), lazy_names(__name__)
__all__ = [
    "GACR",
    "Autocontour",
    "Comparison",
    "DiagnosticResults",
    "Finding",
    "GroupedResults",
    "HongLi",
    "Moments",
    "PooledResults",
    "ProbabilityResults",
    "QTests",
    "Remedy",
    "Revision",
    "Sample",
    "Scanning",
    "Stability",
    "StudyResults",
]
