"""Models: anything that gives one-step predictive distributions and simulates itself."""

from dfdiag.models.adapters import from_results
from dfdiag.models.base import DensityModel, Estimate
from dfdiag.models.check import check_model
from dfdiag.models.counts import CountCopulaModel, CountResults
from dfdiag.models.counts.families import CountFamily
from dfdiag.models.dcc import DCCModel
from dfdiag.models.improvement.outcome import Improvement
from dfdiag.models.innovations import Innovation
from dfdiag.models.parts import Parameter
from dfdiag.models.results.density import DensityResults
from dfdiag.models.results.forecasting import Forecast
from dfdiag.models.storage import load
from dfdiag.models.var import VARModel
from dfdiag.models.volatility import Limit, Volatility
from dfdiag.moved import lazy_exports

__getattr__ = lazy_exports(__name__)
__all__ = [
    "CountCopulaModel",
    "CountFamily",
    "CountResults",
    "DCCModel",
    "DensityModel",
    "DensityResults",
    "Estimate",
    "Forecast",
    "Improvement",
    "Innovation",
    "Limit",
    "Parameter",
    "VARModel",
    "Volatility",
    "check_model",
    "from_results",
    "load",
]
