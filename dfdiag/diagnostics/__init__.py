"""Which tests run, their bootstrap, the verdict and the findings."""

from dfdiag.diagnostics.comparison import Comparison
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
from dfdiag.diagnostics.findings import Finding
from dfdiag.diagnostics.pooled_results import PooledResults
from dfdiag.diagnostics.remedy import Remedy
from dfdiag.diagnostics.results import DiagnosticResults
from dfdiag.diagnostics.study_results import StudyResults
from dfdiag.diagnostics.tables import GroupedResults
from dfdiag.transforms.sample import Sample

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
    "QTests",
    "Remedy",
    "Revision",
    "Sample",
    "Scanning",
    "Stability",
    "StudyResults",
]
