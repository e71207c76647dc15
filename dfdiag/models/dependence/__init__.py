"""Correlation dynamics: the choices of ``correlation=``."""

from dfdiag.models.dependence.asymmetric import Asymmetric
from dfdiag.models.dependence.base import Dependence
from dfdiag.models.dependence.constant import Constant
from dfdiag.models.dependence.dcc import DCC
from dfdiag.models.parts import Registry

CORRELATIONS = Registry("correlation", Dependence, [DCC(), Asymmetric(), Constant()])
