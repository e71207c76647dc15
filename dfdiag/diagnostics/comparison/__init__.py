"""Models side by side on the same rows."""

from dfdiag.diagnostics.comparison.results import Comparison
from dfdiag.diagnostics.comparison.run import compare

__all__ = ["Comparison", "compare"]
