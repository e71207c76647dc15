"""Each test as a function of PITs, quantile residuals, or outcomes and value at risk."""

from dfdiag.stats.autocontour import autocontour
from dfdiag.stats.backtest import BacktestResult, backtest
from dfdiag.stats.berkowitz import berkowitz
from dfdiag.stats.coverage import christoffersen, kupiec, traffic_light
from dfdiag.stats.duan import duan
from dfdiag.stats.dynamic_quantile import dynamic_quantile
from dfdiag.stats.gacr import gacr
from dfdiag.stats.hong_li import hong_li
from dfdiag.stats.result import StatResult
from dfdiag.stats.revision import revision
from dfdiag.stats.shortfall import du_escanciano
from dfdiag.stats.uniformity import anderson_darling, kolmogorov_smirnov, pearson

__all__ = [
    "BacktestResult",
    "StatResult",
    "anderson_darling",
    "autocontour",
    "backtest",
    "berkowitz",
    "christoffersen",
    "du_escanciano",
    "duan",
    "dynamic_quantile",
    "gacr",
    "hong_li",
    "kolmogorov_smirnov",
    "kupiec",
    "pearson",
    "revision",
    "traffic_light",
]
