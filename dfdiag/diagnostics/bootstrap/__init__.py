"""One run: which tests, their statistics on the data and on the draws, and the p-values."""

from dfdiag.moved import lazy_exports

__getattr__ = lazy_exports(__name__)
