"""Which tests run, their bootstrap, the verdict and the findings."""

from dfdiag.diagnostics.families import (
    GACR,
    Autocontour,
    HongLi,
    Moments,
    QTests,
    Revision,
    Scanning,
)
from dfdiag.diagnostics.findings import Finding
from dfdiag.diagnostics.results import DiagnosticResults

__all__ = [
    "GACR",
    "Autocontour",
    "DiagnosticResults",
    "Finding",
    "HongLi",
    "Moments",
    "QTests",
    "Revision",
    "Scanning",
]
