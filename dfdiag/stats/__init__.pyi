# For editors and type checkers: `__init__.py`, with the two names that `dfdiag.moved` adds.

from dfdiag.risk.backtests import BacktestResult, backtest
from dfdiag.stats.autocontours import autocontour
from dfdiag.stats.block_tests import duan
from dfdiag.stats.coverage import christoffersen, kupiec, traffic_light
from dfdiag.stats.durations import christoffersen_pelletier
from dfdiag.stats.exceedances import acerbi_szekely, mcneil_frey, nolde_ziegel
from dfdiag.stats.generalised_autocontours import gacr
from dfdiag.stats.hit_regression import dynamic_quantile
from dfdiag.stats.kernel_density import hong_li
from dfdiag.stats.likelihood_ratios import berkowitz
from dfdiag.stats.result import StatResult
from dfdiag.stats.revisions import revision
from dfdiag.stats.shortfall import du_escanciano
from dfdiag.stats.uniformity import anderson_darling, kolmogorov_smirnov, pearson

__all__ = [
    "BacktestResult",
    "StatResult",
    "acerbi_szekely",
    "anderson_darling",
    "autocontour",
    "backtest",
    "berkowitz",
    "christoffersen",
    "christoffersen_pelletier",
    "du_escanciano",
    "duan",
    "dynamic_quantile",
    "gacr",
    "hong_li",
    "kolmogorov_smirnov",
    "kupiec",
    "mcneil_frey",
    "nolde_ziegel",
    "pearson",
    "revision",
    "traffic_light",
]
