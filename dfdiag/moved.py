"""Released import paths whose modules now live elsewhere."""

import sys
from importlib import import_module

from dfdiag import risk, stats

MOVED = {
    "diagnostics.document": "report.document",
    "diagnostics.panels": "report.panels",
    "diagnostics.plotting": "report.plots",
    "diagnostics.selection": "report.selection",
    "diagnostics.scores": "scores.predictive",
    "stats.autocontour": "stats.autocontours",
    "stats.backtest": "risk.backtests",
    "stats.berkowitz": "stats.likelihood_ratios",
    "stats.duan": "stats.block_tests",
    "stats.dynamic_quantile": "stats.hit_regression",
    "stats.gacr": "stats.generalised_autocontours",
    "stats.hong_li": "stats.kernel_density",
    "stats.revision": "stats.revisions",
}


def keep_old_paths() -> None:
    """Let ``from dfdiag.stats.duan import duan`` and its like go on working."""
    for old, new in MOVED.items():
        sys.modules[f"dfdiag.{old}"] = import_module(f"dfdiag.{new}")
    vars(stats).update(backtest=risk.backtest, BacktestResult=risk.BacktestResult)
