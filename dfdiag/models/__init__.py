"""Models: anything that gives one-step predictive distributions and simulates itself."""

from dfdiag.models.base import DensityModel, Estimate
from dfdiag.models.dcc import DCCModel
from dfdiag.models.forecasting import Forecast
from dfdiag.models.results import DensityResults
from dfdiag.models.storage import load
from dfdiag.models.var import VARModel

__all__ = [
    "DCCModel",
    "DensityModel",
    "DensityResults",
    "Estimate",
    "Forecast",
    "VARModel",
    "load",
]
