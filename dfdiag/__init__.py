"""Is my model's forecast distribution right, and if not, what is wrong with it?"""

from dfdiag import datasets, diagnostics, distributions, exceptions, risk, scores, stats
from dfdiag.comparison import compare
from dfdiag.diagnostics.horizons import plot_horizons
from dfdiag.diagnostics.outside.evaluation import evaluate
from dfdiag.diagnostics.studies.power import power_study
from dfdiag.distributions import (
    Categorical,
    Censored,
    Distribution,
    Ensemble,
    Histogram,
    Mixture,
    Normal,
    Quantiles,
    StudentT,
    TwoPieceNormal,
)
from dfdiag.models import (
    CountCopulaModel,
    DCCModel,
    DensityModel,
    DensityResults,
    Estimate,
    VARModel,
    check_model,
    from_results,
    load,
)
from dfdiag.moved import declare_modules as _declare_modules
from dfdiag.postprocessing import combine, recalibrate
from dfdiag.risk import monitor
from dfdiag.tables.forecast_table import ForecastTable
from dfdiag.version import __version__

_declare_modules()

__all__ = [
    "Categorical",
    "Censored",
    "CountCopulaModel",
    "DCCModel",
    "DensityModel",
    "DensityResults",
    "Distribution",
    "Ensemble",
    "Estimate",
    "ForecastTable",
    "Histogram",
    "Mixture",
    "Normal",
    "Quantiles",
    "StudentT",
    "TwoPieceNormal",
    "VARModel",
    "__version__",
    "check_model",
    "combine",
    "compare",
    "datasets",
    "diagnostics",
    "distributions",
    "evaluate",
    "exceptions",
    "from_results",
    "load",
    "monitor",
    "plot_horizons",
    "power_study",
    "recalibrate",
    "risk",
    "scores",
    "stats",
]
