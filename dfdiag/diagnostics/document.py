"""What goes into the HTML report."""

import platform
from collections.abc import Iterator
from functools import partial
from importlib.metadata import version
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dfdiag.report import page
from dfdiag.report.bands import SIZE
from dfdiag.report.text import format_pvalue
from dfdiag.transforms.sample import Sample
from dfdiag.version import __version__

if TYPE_CHECKING:
    from dfdiag.diagnostics.results import DiagnosticResults

_GRID_ROWS = 15
_LIBRARIES = ("numpy", "scipy", "pandas", "statsmodels", "numba", "matplotlib")
_HEADERS = {
    "pvalue_asymptotic": "asymptotic p",
    "pvalue": "p",
    "pvalue_adjusted": "adjusted p",
    "statistic_bootcov": "statistic, bootstrap covariance",
    "pvalue_bootcov": "its p",
}
_TERMS = {
    "PIT": "The forecast probability of an outcome no larger than the one observed. If the "
    "forecasts are right, PITs are uniform and independent over time.",
    "z": "The quantile residual: the PIT on the scale of a standard normal variable.",
    "asymptotic p": "From the test's large-sample distribution. It ignores estimation error.",
    "p": "The share of bootstrap draws, counting the data as one, with a statistic as large.",
    "adjusted p": "The same, allowing for every other row of the table. The smallest is the "
    "overall p-value.",
}


def document(diag: "DiagnosticResults") -> str:
    """The whole report."""
    estimates = diag.model_summary()
    parts = getattr(diag, "by_series", {"all": diag}).values()
    data = pd.concat([_describe(part.sample) for part in parts])
    lead = "The evidence points to these causes, likeliest first. It is not proof."
    families = {family.name: family.description for family in diag.families if family.description}
    return page.page(
        "Density forecast diagnostics",
        {
            "Verdict": [page.verdict(diag.verdict, diag.pvalue <= SIZE)],
            "Findings": [
                page.paragraphs([lead] if diag.findings else []),
                page.numbered(map(str, diag.findings)),
            ],
            "Model": [
                page.definitions(diag.facts),
                page.paragraphs(diag.notes),
                "" if estimates is None else page.preformatted("Estimates", estimates.as_text()),
            ],
            "Data": [page.paragraphs(["The evaluated rows."]), page.table(data)],
            "Tests": [page.table(_readable(diag.table)), *_grids(diag)],
            "Figures": list(_figures(diag)),
            "What the tests mean": [page.definitions(families), page.definitions(_TERMS)],
            "Seed and versions": [page.definitions(_provenance(diag))],
        },
    )


def _describe(sample: Sample) -> pd.DataFrame:
    y, z = sample.outcomes, sample.z("marginal")
    columns = {"mean": y.mean(0), "sd": y.std(0, ddof=1), "least": y.min(0), "most": y.max(0)}
    residuals = {"mean of z": z.mean(0).round(4) + 0.0, "sd of z": z.std(0, ddof=1)}
    worst = sample.index[np.abs(z).argmax(axis=0)].to_flat_index().astype(str)
    return pd.DataFrame({"series": sample.names, **columns, **residuals, "largest |z| at": worst})


def _readable(table: pd.DataFrame) -> pd.DataFrame:
    shown = table.dropna(axis=1, how="all").copy()
    for name in shown.columns:
        if name.startswith("pvalue"):
            shown[name] = shown[name].map(format_pvalue)
        elif name in ("lag", "level"):
            shown[name] = ["-" if pd.isna(value) else f"{value:g}" for value in shown[name]]
    return shown.rename(columns=_HEADERS)


def _grids(diag: "DiagnosticResults") -> Iterator[str]:
    for family in diag.families:
        grid = diag[family.name]
        heading = f"{family.name}: all {len(grid)} statistics"
        if len(grid) > 2 * _GRID_ROWS:
            heading = f"{family.name}: the {_GRID_ROWS} smallest of {len(grid)} p-values"
            grid = grid.sort_values(["pvalue", "pvalue_asymptotic"]).head(_GRID_ROWS)
        yield page.folded(f"{heading}, not adjusted", page.table(_readable(grid)))


def _figures(diag: "DiagnosticResults") -> Iterator[str]:
    """The figures that need no further bootstrap."""
    yield page.figure(
        diag.plot,
        "Overview. Diamonds mark what a right model would seldom show. A U-shaped histogram means "
        "forecasts that are too narrow, and a hump ones that are too wide. Autocorrelation of z "
        "points to the mean, and of z² to the variance.",
    )
    yield page.figure(
        diag.plot_evidence,
        "When the forecasts failed. Each sum wanders around zero while they are right, and "
        "drifts while they are wrong.",
    )
    run = {family.name: family for family in diag.families}
    reading = "Rows that are alike point to the shape of the forecasts, others to their dynamics."
    if getattr(run.get("autocontour"), "cov", None) == "exact":
        yield page.figure(
            diag.plot_autocontours,
            "Each quantile residual against the one before, and the share inside each circle.",
        )
    if "autocontour" in run:
        caption = f"The autocontour tests. {reading}"
        yield page.figure(partial(diag.plot_heatmap, "autocontour"), caption)
    if "gacr" in run:
        yield page.figure(diag.plot_gacr, "Right forecasts spread their PITs evenly.")
        yield page.figure(diag.plot_heatmap, f"The G-ACR tests. {reading}")


def _provenance(diag: "DiagnosticResults") -> dict[str, str]:
    return {
        "Seed": f"{diag.seed}; rng={diag.seed} with reps={diag.reps} repeats the run",
        "dfdiag": __version__,
        "Python": platform.python_version(),
        **{library: version(library) for library in _LIBRARIES},
    }
