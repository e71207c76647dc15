"""Scores of forecasts: outcomes first, then the forecasts, and a number for each row."""

from dfdiag.scores.bias import ensemble_bias, quantile_bias
from dfdiag.scores.coverage import interval_coverage
from dfdiag.scores.decomposition import Decomposition, decompose
from dfdiag.scores.energy import energy_score
from dfdiag.scores.logarithmic import log_score
from dfdiag.scores.probability import brier, rps
from dfdiag.scores.quantile import pinball
from dfdiag.scores.ranked_probability import crps_ensemble, crps_normal, crps_t, crps_two_piece
from dfdiag.scores.shortfall import fissler_ziegel
from dfdiag.scores.variogram import variogram_score
from dfdiag.scores.weighted_interval import IntervalScore, weighted_interval_score

__all__ = [
    "Decomposition",
    "IntervalScore",
    "brier",
    "crps_ensemble",
    "crps_normal",
    "crps_t",
    "crps_two_piece",
    "decompose",
    "energy_score",
    "ensemble_bias",
    "fissler_ziegel",
    "interval_coverage",
    "log_score",
    "pinball",
    "quantile_bias",
    "rps",
    "variogram_score",
    "weighted_interval_score",
]
