"""Models side by side on the same rows."""

from dfdiag.comparison.results import Comparison
from dfdiag.comparison.run import compare

__all__ = ["Comparison", "compare"]
