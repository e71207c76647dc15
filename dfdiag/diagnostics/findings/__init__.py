"""From a rejection to its likeliest causes."""

from dfdiag.moved import lazy_exports

__getattr__ = lazy_exports(__name__)
