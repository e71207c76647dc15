"""Correlation dynamics: the choices of ``correlation=``."""

from dfdiag.models.dependence.base import DCC, Asymmetric, Constant, Dependence
from dfdiag.models.parts import Registry

CORRELATIONS = Registry("correlation", Dependence, [DCC(), Asymmetric(), Constant()])
