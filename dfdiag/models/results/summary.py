"""A fitted model in words and tables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.inputs.dataset import SIDE_ROLES
from dfdiag.models.core import ModelCore
from dfdiag.models.estimation.idle import first_estimand
from dfdiag.models.estimation.plan import Plan
from dfdiag.models.estimation.schemes import Window, describe_failures, describe_idle
from dfdiag.report.record import Record, Table
from dfdiag.report.reported import RecordSummary
from dfdiag.report.text import format_pvalue, list_names, span_of_rows

MOST_ROWS = 500
# With more series, their estimates are a grid of series by parameter.
FEW_SERIES = 4


def evaluation_facts(model: ModelCore, plan: Plan) -> dict[str, str]:
    """The model, the evaluated rows and the scheme."""
    in_sample = plan.first < plan.nobs_fit
    where = "in sample" if in_sample else "held out"
    if in_sample and plan.nobs_fit < len(model.endog):
        where = f"in sample but for the last {len(model.endog) - plan.nobs_fit}"
    if not plan.estimated:
        scheme, where = "parameters given, nothing estimated", "one step ahead"
    elif plan.scheme == "fixed":
        scheme = f"fixed, estimated once on {plan.nobs_fit - model.burn} rows"
    else:
        every = "row" if plan.refit_every == 1 else f"{plan.refit_every} rows"
        rows = plan.nobs_fit - plan.start
        scheme = f"{plan.scheme}, first window {rows} rows, re-estimated every {every}"
    return {
        "Model": model.title(),
        "Series": list_names(model.names),
        "Sample": f"{span_of_rows(model.dataset.index[plan.first :])}, {where}",
        "Scheme": scheme,
    }


def cautions(model: ModelCore, plan: Plan, windows: Sequence[Window]) -> list[str]:
    """What was done to the data, what is assumed of the regressors, and what failed."""
    notes = [*model.dataset.notes, *describe_failures(model, windows)]
    if plan.scheme != "fixed":
        notes += describe_idle(model, windows)
    notes += windows[0].model(model, len(model.endog)).cautions(windows[0].params)
    if model.exog is not None or model.dataset.side.keys() & SIDE_ROLES:
        notes.append("The bootstrap holds the regressors fixed: they must be strictly exogenous.")
    return notes


def summarize(results: Any, alpha: float) -> RecordSummary:
    """The estimates as a statsmodels summary."""
    model, plan = results.model, results.plan
    evaluation = evaluation_facts(model, plan)
    facts = {
        "Series": evaluation["Series"],
        "Estimation": span_of_rows(model.dataset.index[plan.start + model.burn : plan.nobs_fit]),
        "Evaluation": evaluation["Sample"],
        "Scheme": evaluation["Scheme"],
        "Method": plan.method if plan.estimated else "none",
        "Log-likelihood": f"{results.llf:.3f}",
        "Converged": "yes" if results.converged else "NO",
        "AIC": f"{results.aic:.3f}",
        "Covariance": plan.cov_type if plan.estimated else "none",
        "BIC": f"{results.bic:.3f}",
    }
    if model.formula_design is not None:
        facts = {"Formula": model.formula_design.text, **facts}
    folded = list(model.folded_params())
    table = _estimates(results, alpha)
    notes = cautions(model, plan, results.windows)
    if (table["note"] == "on bound").any():
        notes.append(
            "A parameter on its bound has no standard error; the others' treat it as known."
        )
    if np.isnan(results.llf):
        facts = {k: v for k, v in facts.items() if k not in ("Log-likelihood", "AIC", "BIC")}
        notes.append(
            "The forecasts have no density, so there is no likelihood, and standard errors need "
            "the model's own covariance(). The diagnostics need neither."
        )
    if folded:
        notes.append(f"Not shown, but in params: {list_names(folded, 3)}.")
    if len(results.windows) > 1:
        notes.append("These are the first window's estimates; params_path has every window's.")
    table = table[~table[""].isin(folded)]
    if (count := len(table)) > MOST_ROWS:
        table = table[_about_one_series(table[""], model.names)]
    grids = []
    if len(model.names) > FEW_SERIES:
        places = _places(list(table[""]), model.names)
        own, table = table[table[""].isin(places)], table[~table[""].isin(places)]
        if len(own):
            grids, notes = [_grid(own, places, model.names)], [*_grid_notes(own), *notes]
        count -= len(own)
    table = table[:MOST_ROWS]
    if count > len(table):
        notes.append(
            f"{count - len(table):,} parameters are not shown, first those that link two series; "
            "params and bse have them all."
        )
    table = table if table["note"].any() else table.drop(columns="note")
    further = results._first.summary_tables(results.params)
    return estimates_summary(model.title(), facts, [*grids, table, *further], notes)


def estimates_summary(
    title: str, facts: Mapping[str, str], frames: Iterable[pd.DataFrame], notes: Sequence[str]
) -> RecordSummary:
    """The summary from the four parts that results without their data store."""
    tables = [Table("", frame) for frame in frames]
    return RecordSummary(Record(title=title, facts=facts, tables=tables, notes=notes))


def _about_one_series(parameters: Sequence[str], names: Sequence[str]) -> Array:
    """False for such as ``L1.x.y`` and ``cov.x.y``, which link two series."""
    links = {f".{x}.{y}" for x in names for y in names if x != y}
    return np.array(
        [
            not any(name[at:] in links for at, letter in enumerate(name) if letter == ".")
            for name in parameters
        ]
    )


def _places(parameters: Sequence[str], names: Sequence[str]) -> dict[str, tuple[str, str]]:
    """The grid's row and column for each parameter whose name ends in a series' name.

    ``L1.x.y`` stands in row y and column ``L1.x``. If no ``L1`` links two series, ``L1.y.y`` stands
    in the column ``L1.own``.
    """
    known = set(names)

    def parted(name: str) -> tuple[str, str]:
        dots = (at for at, letter in enumerate(name) if letter == "." and name[at + 1 :] in known)
        at = next(dots, len(name))
        return name[at + 1 :], name[:at]

    places = {name: place for name in parameters if (place := parted(name))[0] in known}
    inner = {name: parted(column) for name, (_, column) in places.items()}
    linking = {kind for name, (other, kind) in inner.items() if other != places[name][0]}
    for name, (other, kind) in inner.items():
        if other in known and kind not in linking:
            places[name] = (other, f"{kind}.own")
    return places


def _grid(
    table: pd.DataFrame, places: Mapping[str, tuple[str, str]], names: Sequence[str]
) -> pd.DataFrame:
    def brief(value: float) -> str:
        if np.isnan(value):
            return "-"
        return f"{value:.3f}" if value == 0 or 1e-3 <= abs(value) < 1e6 else f"{value:.1e}"

    columns: dict[str, dict[str, str]] = {}
    for name, coef, error in table[["", "coef", "std err"]].itertuples(index=False):
        series, column = places[name]
        columns.setdefault(column, {})[series] = f"{brief(coef)} ({brief(error)})"
    cells = [[name, *(column.get(name, "") for column in columns.values())] for name in names]
    return pd.DataFrame(cells, columns=["series", *columns])


def _grid_notes(table: pd.DataFrame) -> list[str]:
    flagged = table[table["note"] != ""].groupby("note")[""]
    return [
        "Each series' row has standard errors in brackets; see also pvalues and conf_int().",
        *(f"Parameters {flag}: {list_names(list(names))}." for flag, names in flagged),
    ]


def _estimates(results: Any, alpha: float) -> pd.DataFrame:
    model, plan = results.model, results.plan
    names = list(model.param_names)
    first = first_estimand(model, plan)
    bound = first.model.on_bound(first.narrowed(results.params))
    flags = dict.fromkeys(bound, "on bound") | {names[at]: "held at zero" for at in first.idle}
    flags.update(dict.fromkeys(plan.fixed, "fixed"))
    low, high = np.asarray(results.conf_int(alpha)).T
    return pd.DataFrame(
        {
            "": names,
            "coef": results.params,
            "std err": results.bse,
            "z": ["-" if np.isnan(z) else f"{z:.2f}" for z in results.tvalues],
            "P>|z|": [format_pvalue(p) for p in results.pvalues],
            f"[{alpha / 2:g}": low,
            f"{1 - alpha / 2:g}]": high,
            "note": [flags.get(name, "") if plan.estimated else "" for name in names],
        }
    )
