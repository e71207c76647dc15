"""Volatility processes: the choices of ``vol=``, and the base class of a user's own."""

from dfdiag.models.parts import Registry
from dfdiag.models.volatility.aparch import APARCH
from dfdiag.models.volatility.arch import ARCH
from dfdiag.models.volatility.base import Limit, Volatility
from dfdiag.models.volatility.component import Component
from dfdiag.models.volatility.constant import Constant
from dfdiag.models.volatility.egarch import EGARCH
from dfdiag.models.volatility.ewma import EWMA
from dfdiag.models.volatility.garch import GARCH
from dfdiag.models.volatility.gjr import GJR
from dfdiag.models.volatility.ngarch import NGARCH
from dfdiag.models.volatility.tarch import TARCH

__all__ = ["Limit", "Volatility"]

_BUILT_IN = (GARCH, GJR, ARCH, EGARCH, APARCH, TARCH, NGARCH, Component, EWMA, Constant)
VOLATILITIES = Registry("vol", Volatility, [process() for process in _BUILT_IN])  # type: ignore[type-abstract]
