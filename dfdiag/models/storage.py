"""Saving results. Built-in models are stored as their data, settings and estimates."""

import io
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dfdiag import inputs
from dfdiag.archive import Target, damage_reported, read_any, write_archive, write_atomically
from dfdiag.exceptions import DataError
from dfdiag.inputs import Dataset
from dfdiag.inputs.dataset import Columns
from dfdiag.models import pickles
from dfdiag.models.core import CLASSES, ModelCore
from dfdiag.models.estimation.plan import Plan
from dfdiag.models.estimation.schemes import Window
from dfdiag.models.results.summary import estimates_summary
from dfdiag.postprocessing import results as learnt
from dfdiag.postprocessing.combination import Combination
from dfdiag.postprocessing.recalibration import Recalibration
from dfdiag.risk.backtesting.run import RiskRecalibration
from dfdiag.risk.monitoring import storage as monitoring
from dfdiag.risk.monitoring.watch import Monitor
from dfdiag.tables.combination import TableCombination
from dfdiag.tables.recalibration import TableRecalibration

FORMAT = 2
BUILT_IN = ("VARModel", "DCCModel", "CountCopulaModel")
# What a saved recalibration or combination may name.
METHODS = (Recalibration, RiskRecalibration, TableRecalibration, Combination, TableCombination)
# Without the data, results of more parameters keep their standard errors but not their covariance.
MOST_COVARIANCES = 3000
# statsmodels' users expect `statsmodels.api.load` to open a file with such a name.
PICKLE_SUFFIXES = (".pkl", ".pickle")


def save(model: ModelCore, plan: Plan, windows: Sequence[Window], target: Any) -> None:
    """Write the results to a path or an open binary file."""
    dataset = model.dataset
    header: dict[str, Any] = {
        "plan": asdict(plan),
        "param_names": list(model.param_names),
        "names": dataset.names,
        "exog_names": dataset.exog_names,
        "notes": dataset.notes,
        "formula": None if model.formula_design is None else model.formula_design.to_dict(),
    }
    arrays = {
        "endog": dataset.endog,
        "params": np.array([window.params for window in windows]),
        "windows": np.array([[w.start, w.stop, w.first, w.last] for w in windows]),
        "converged": np.array([window.converged for window in windows]),
    }
    if dataset.exog is not None:
        arrays["exog"] = dataset.exog
    header["side"] = {role: columns.names for role, columns in dataset.side.items()}
    arrays.update({f"side.{role}": columns.values for role, columns in dataset.side.items()})
    for axis, labels in (("index", dataset.index), ("columns", dataset.columns)):
        header[axis], parts = inputs.index_to_arrays(labels)
        arrays.update({f"{axis}.{name}": part for name, part in parts.items()})
    name = type(model).__name__
    if name in BUILT_IN and type(model) is CLASSES.get(name) and model.settings() is not None:
        header.update(model=name, settings=model.settings())
    else:
        arrays["pickled_model"] = np.frombuffer(pickles.dump_model(model), dtype=np.uint8)
    _write(target, header, arrays)


def _write(target: Any, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    if hasattr(target, "write") or Path(target).suffix not in PICKLE_SUFFIXES:
        write_archive(target, "results", FORMAT, header, arrays)
        return
    contents = io.BytesIO()
    write_archive(contents, "results", FORMAT, header, arrays)
    with write_atomically(target) as file:
        file.write(pickles.envelope(contents.getvalue()))


def estimates_of(results: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays of what is left without the data."""
    shown = results.summary().record
    bodies = [table.rows() for table in shown.tables]
    header = {
        "plan": asdict(results.plan),
        "param_names": list(results.model.param_names),
        "names": results.model.names,
        "burn": int(results.model.burn),
        "converged": bool(results.converged),
        "llf": results.llf,
        "summary": [shown.title, shown.facts, bodies, shown.remarks()],
    }
    if len(results.params) > MOST_COVARIANCES or np.isnan(results.llf):
        return header, {"params": results.params, "bse": results.bse}
    return header, {"params": results.params, "cov_params": results.cov_params_default}


def save_estimates(results: Any, target: Any) -> None:
    """Write the results without their data."""
    _write(target, *estimates_of(results))


def from_estimates(header: dict[str, Any], arrays: dict[str, Any]) -> Any:
    """Results that have estimates but no data."""
    plan, names = Plan(**header["plan"]), tuple(header["names"])
    blank = Dataset(np.zeros((1, len(names))), None, pd.RangeIndex(1), pd.Index(names), names)
    model: Any = CLASSES["DensityModel"].from_checked(blank, 1, {})
    model.param_names, model.burn, model.endog = header["param_names"], header["burn"], None
    window = Window(0, plan.nobs_fit, plan.first, plan.first, arrays["params"], header["converged"])
    results = model.results_class(model, plan, [window])
    results.llf = header["llf"]
    if "bse" in arrays:
        results.bse = arrays["bse"]
    else:
        results.cov_params_default = arrays["cov_params"]
    title, facts, bodies, notes = header["summary"]
    frames = [pd.DataFrame(rows, columns=columns) for columns, *rows in bodies]
    results.kept_summary = estimates_summary(title, facts, frames, notes)
    return results


def load(source: Target, *, allow_pickle: bool = False) -> Any:
    """Read results, a monitor or a recalibration that `save` wrote.

    Parameters
    ----------
    source : path or binary file
    allow_pickle : bool
        A model that is not built in is stored as a pickle, which can run any code when it is
        read. Pass True for such a file, and only if you trust it.

    Returns
    -------
    DensityResults, Monitor or Postprocessed

    Examples
    --------
    >>> import io
    >>> import dfdiag
    >>> results, file = dfdiag.VARModel(dfdiag.datasets.macro()).fit(), io.BytesIO()
    >>> results.save(file)
    >>> dfdiag.load(io.BytesIO(file.getvalue())).llf == results.llf
    True
    """
    source = pickles.without_envelope(source)
    newest = {"results": FORMAT, monitoring.KIND: monitoring.FORMAT, learnt.KIND: learnt.FORMAT}
    header, arrays = read_any(source, newest)
    with damage_reported(source, header["kind"]):
        if header["kind"] == learnt.KIND:
            return learnt.read_postprocessed(header, arrays, METHODS)
        if header["kind"] == monitoring.KIND:
            return Monitor(monitoring.read_state(header, arrays))
        return _results(header, arrays, allow_pickle)


def from_bytes(contents: bytes) -> Any:
    """What unpickling an envelope calls. Stored files name it, so it must stay here."""
    return load(io.BytesIO(contents), allow_pickle=True)


def _results(header: dict[str, Any], arrays: dict[str, Any], allow_pickle: bool) -> Any:
    if "endog" not in arrays:
        return from_estimates(header, arrays).wrapped()
    plan = Plan(**header["plan"])
    if "pickled_model" not in arrays:
        model = _rebuild(header, arrays, plan.nobs_fit)
    elif allow_pickle:
        model = pickles.load_model(arrays["pickled_model"].tobytes())
    else:
        raise DataError(
            "This file holds a custom model as a pickle. If you trust it, use "
            "dfdiag.load(path, allow_pickle=True)."
        )
    if plan.method == "mle" and model.methods == ("two-step",):  # A VAR's earlier name for it.
        plan = replace(plan, method="two-step")
    stored = {name: at for at, name in enumerate(header["param_names"])}
    params = arrays["params"][:, [stored[name] for name in model.param_names]]
    rows = zip(arrays["windows"].tolist(), params, arrays["converged"].tolist(), strict=True)
    windows = [Window(a, b, c, d, values.copy(), ok) for (a, b, c, d), values, ok in rows]
    return model.results_class(model, plan, windows).wrapped()


def _rebuild(header: dict[str, Any], arrays: dict[str, Any], nobs_fit: int) -> ModelCore:
    index, columns = (
        inputs.index_from_arrays(
            header[axis],
            {key.partition(".")[2]: a for key, a in arrays.items() if key.startswith(f"{axis}.")},
        )
        for axis in ("index", "columns")
    )
    names, exog_names, notes = (tuple(header[key]) for key in ("names", "exog_names", "notes"))
    side = {
        role: Columns(arrays[f"side.{role}"], tuple(labels))
        for role, labels in header.get("side", {}).items()
    }
    dataset = Dataset(
        arrays["endog"], arrays.get("exog"), index, columns, names, exog_names, notes, side
    )
    model = CLASSES[inputs.check_choice("model", header["model"], BUILT_IN)].from_checked(
        dataset, nobs_fit, header["settings"]
    )
    if header["formula"] is not None:
        model.formula_design = inputs.Formula.from_dict(header["formula"])
    return model
