"""The results of every model, and the mixins that they are made of."""

from dfdiag.moved import lazy_exports

__getattr__ = lazy_exports(__name__)
