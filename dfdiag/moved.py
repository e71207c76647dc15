"""Released import paths and names that are defined elsewhere, and found on first use."""

import sys
from collections.abc import Callable
from importlib import import_module
from types import MethodType, ModuleType
from typing import Any

# A released module, and the modules that hold its names now, separated by spaces.
MODULES = {
    "diagnostics.attribution": "diagnostics.findings.attribution",
    "diagnostics.battery": "diagnostics.bootstrap.battery",
    "diagnostics.bootstrap": "diagnostics.bootstrap.draws",
    "diagnostics.by_series": "diagnostics.outside.panels.by_series",
    "diagnostics.checkpoint": "diagnostics.bootstrap.checkpoint",
    "diagnostics.choice": "diagnostics.bootstrap.choice",
    "diagnostics.comparison": "comparison",
    "diagnostics.comparison.contenders": "comparison.contenders",
    "diagnostics.comparison.ranking": "comparison.ranking",
    "diagnostics.comparison.results": "comparison.results",
    "diagnostics.comparison.rules": "comparison.rules",
    "diagnostics.comparison.run": "comparison.run",
    "diagnostics.directed": "diagnostics.findings.directed",
    "diagnostics.document": "report.document",
    "diagnostics.effects": "diagnostics.findings.effects",
    "diagnostics.evaluation": "diagnostics.outside.evaluation",
    "diagnostics.evidence": "diagnostics.findings.evidence",
    "diagnostics.execution": "diagnostics.bootstrap.execution",
    "diagnostics.findings": "diagnostics.findings.explanation",
    "diagnostics.given": "diagnostics.outside.given",
    "diagnostics.layout": "transforms.layout",
    "diagnostics.nulls": "diagnostics.outside.nulls",
    "diagnostics.nulls.base": "diagnostics.outside.nulls.base",
    "diagnostics.nulls.dependent": "diagnostics.outside.nulls.dependent",
    "diagnostics.nulls.pool": "diagnostics.outside.nulls.members",
    "diagnostics.options": "diagnostics.bootstrap.options",
    "diagnostics.outliers": "diagnostics.findings.outliers",
    "diagnostics.overlap": "diagnostics.bootstrap.overlap",
    "diagnostics.pairing": "diagnostics.outside.pairs inputs.pairing",
    "diagnostics.panels": "report.panels",
    "diagnostics.parallel": "diagnostics.bootstrap.parallel",
    "diagnostics.plotting": "report.plots",
    "diagnostics.pooled": "diagnostics.outside.panels.run",
    "diagnostics.pooled_findings": "diagnostics.outside.panels.findings",
    "diagnostics.pooled_results": "diagnostics.outside.panels.results",
    "diagnostics.present": "diagnostics.outside.present",
    "diagnostics.pvalues": "diagnostics.bootstrap.pvalues",
    "diagnostics.randomisation": "diagnostics.bootstrap.randomisation",
    "diagnostics.ranking": "diagnostics.findings.ordering",
    "diagnostics.rivals": "diagnostics.findings.mimics",
    "diagnostics.run": "diagnostics.bootstrap.execution",
    "diagnostics.scores": "scores.predictive",
    "diagnostics.selection": "report.selection",
    "diagnostics.shared_error": "diagnostics.outside.shared_error",
    "diagnostics.steps": "diagnostics.findings.steps",
    "diagnostics.study": "diagnostics.studies.power",
    "diagnostics.study_results": "diagnostics.studies.results",
    "diagnostics.tables": "tables",
    "diagnostics.tables.forecast_table": "tables.forecast_table",
    "diagnostics.tables.forms": "tables.forms",
    "diagnostics.tables.groups": "tables.groups",
    "diagnostics.tables.results": "tables.results",
    "diagnostics.tables.scoring": "tables.scoring",
    "diagnostics.uncertainty": "diagnostics.findings.uncertainty",
    "inputs.dates": "inputs.time.dates",
    "inputs.lags": "inputs.exogeneity.lags",
    "inputs.long_columns": "inputs.long.columns",
    "inputs.long_forecasts": "inputs.long.forecasts",
    "inputs.long_keys": "inputs.long.keys",
    "inputs.long_outcomes": "inputs.long.outcomes",
    "inputs.long_table": "inputs.long.table",
    "inputs.long_times": "inputs.long.times",
    "inputs.made_from": "inputs.exogeneity.made_from",
    "inputs.order": "inputs.time.order",
    "inputs.past_terms": "inputs.exogeneity.past_terms",
    "inputs.seasons": "inputs.time.seasons",
    "inputs.time_names": "inputs.time.names",
    "inputs.times": "inputs.time.times",
    "models.adapters.new_rows": "inputs.new_rows",
    "models.continuation": "models.results.continuation",
    "models.covariance": "models.estimation.covariance",
    "models.dependence.dcc": "models.dependence.base",
    "models.dependence.asymmetric": "models.dependence.base",
    "models.dependence.constant": "models.dependence.base",
    "models.derivatives": "models.estimation.derivatives",
    "models.estimates": "models.results.estimates",
    "models.experiment": "models.results.experiment",
    "models.forecasting": "models.results.forecasting",
    "models.horizons": "models.results.horizons",
    "models.optimize": "models.estimation.optimize",
    "models.plan": "models.estimation.plan",
    "models.results": "models.results.density",
    "models.risk": "models.results.risk",
    "models.schemes": "models.estimation.schemes",
    "models.summary": "models.results.summary",
    "models.wald": "models.results.wald",
    "report.monitor": "report.risk",
    "report.risk_document": "report.risk",
    "risk.backtests": "risk.backtesting.backtests",
    "risk.battery": "risk.backtesting.battery",
    "risk.columns": "inputs.risk.columns",
    "risk.desks": "risk.backtesting.desks",
    "risk.faults": "risk.monitoring.faults",
    "risk.feed": "inputs.risk.feed",
    "risk.findings": "risk.backtesting.findings",
    "risk.forecasts": "risk.backtesting.forecasts",
    "risk.monitoring": "risk.monitoring.watch",
    "risk.null": "risk.backtesting.null",
    "risk.results": "risk.backtesting.results",
    "risk.run": "risk.backtesting.run",
    "risk.table": "risk.backtesting.table",
    "risk.wealth": "risk.monitoring.wealth",
    "risk.zones": "risk.backtesting.zones",
    "scores.arguments": "inputs.scoring",
    "stats.autocontour": "stats.autocontours",
    "stats.backtest": "risk.backtesting.backtests",
    "stats.berkowitz": "stats.berkowitz_statistic",
    "stats.block_tests": "stats.duan_statistic",
    "stats.duan": "stats.duan_statistic",
    "stats.dynamic_quantile": "stats.dynamic_quantile_statistic",
    "stats.gacr": "stats.generalised_autocontours",
    "stats.hit_regression": "stats.dynamic_quantile_statistic",
    "stats.hong_li": "stats.hong_li_statistic",
    "stats.kernel_density": "stats.hong_li_statistic",
    "stats.likelihood_ratios": "stats.berkowitz_statistic",
    "stats.revision": "stats.revisions",
    "stats.violations": "inputs.risk.violations",
}
# A package's public names that are defined in a layer above it.
NAMES = {
    "diagnostics.Comparison": "comparison",
    "diagnostics.GroupedResults": "tables",
    "stats.BacktestResult": "risk",
    "stats.backtest": "risk",
}
# A class's methods that are defined in a layer above it, and the functions that they are.
METHODS = {
    "DiagnosticResults.backtest": "risk.backtesting.forecasts.backtest_diagnostics",
}


class LazyMethod:
    """Declares a method in `METHODS`, which has the signature and the help of its function."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.home, _, self.function = METHODS[f"{owner.__name__}.{name}"].rpartition(".")

    def __get__(self, instance: object, owner: type | None = None) -> Callable[..., Any]:
        function = getattr(import_module(f"dfdiag.{self.home}"), self.function)
        return function if instance is None else MethodType(function, instance)


def lazy_exports(module: str) -> Callable[[str], Any]:
    """The ``__getattr__`` of a module that has entries in the tables above."""
    path = module.partition(".")[2]

    def find(name: str) -> Any:
        member = f"{path}.{name}".lstrip(".")
        if member in MODULES and member not in NAMES:
            return sys.modules[f"dfdiag.{member}"]
        # Tools that scan `sys.modules` ask for special names, and must import nothing.
        if name == "__all__" or not name.startswith("__"):
            for home in NAMES.get(member, MODULES.get(path, "")).split():
                if hasattr(source := import_module(f"dfdiag.{home}"), name):
                    return getattr(source, name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


def lazy_names(module: str) -> Callable[[], list[str]]:
    """The ``__dir__`` of a package with entries in `NAMES`, which completion then offers."""
    return lambda: sorted({*vars(sys.modules[module]), *sys.modules[module].__all__})


def declare_modules() -> None:
    """Let ``from dfdiag.stats.duan import duan`` and its like go on working."""
    for name in (f"dfdiag.{path}" for path in MODULES):
        if name not in sys.modules:  # Otherwise it has become a package, which exports for itself.
            sys.modules[name] = ModuleType(name)
            vars(sys.modules[name])["__getattr__"] = lazy_exports(name)
