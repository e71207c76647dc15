"""Is my model's forecast distribution right, and if not, what is wrong with it?"""

from dfdiag import datasets, diagnostics, distributions, exceptions, stats
from dfdiag.diagnostics.comparison import compare
from dfdiag.diagnostics.evaluation import evaluate
from dfdiag.diagnostics.study import power_study
from dfdiag.distributions import Distribution, Ensemble, Mixture, Normal, StudentT
from dfdiag.models import DCCModel, DensityModel, DensityResults, Estimate, VARModel, load
from dfdiag.version import __version__

__all__ = [
    "DCCModel",
    "DensityModel",
    "DensityResults",
    "Distribution",
    "Ensemble",
    "Estimate",
    "Mixture",
    "Normal",
    "StudentT",
    "VARModel",
    "__version__",
    "compare",
    "datasets",
    "diagnostics",
    "distributions",
    "evaluate",
    "exceptions",
    "load",
    "power_study",
    "stats",
]
