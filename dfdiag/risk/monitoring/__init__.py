"""An alarm for forecasts in use."""

from dfdiag.moved import lazy_exports

__getattr__ = lazy_exports(__name__)
