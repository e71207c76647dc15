"""Models side by side on the same rows."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.regression.linear_model import OLS

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs import check_integer, check_probability
from dfdiag.inputs.labels import listed, row_name, row_span
from dfdiag.report.text import format_pvalue, make_summary
from dfdiag.scores.predictive import crps, log_scores

if TYPE_CHECKING:
    from dfdiag.transforms.sample import Sample

__all__ = ["Comparison", "compare"]

_MIN_ROWS = 10
_SCORE_NAMES = {"log_score": "log score", "crps": "CRPS"}


class _Entry(NamedTuple):
    sample: "Sample"
    pvalue: float
    in_sample: bool


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The scores of several forecasts of the same outcomes.

    Attributes
    ----------
    table : DataFrame
        By model: the mean ``log_score`` (higher is better) and ``crps`` (lower is better), the
        model confidence set's p-values ``mcs_log_score`` and ``mcs_crps``, and the overall
        ``pvalue`` of its diagnostics, NaN if none were given.
    differences : DataFrame
        For each ``score`` and pair: the mean ``difference`` of ``model`` less ``against``, its
        HAC t ``statistic`` and the two-sided ``pvalue``.
    log_scores, crps : DataFrame
        Each row's score by model; the CRPS is the mean over the series.
    crps_by_series : DataFrame
        The mean CRPS by model and series.
    size : float
    notes : tuple of str
    """

    table: pd.DataFrame
    differences: pd.DataFrame
    log_scores: pd.DataFrame
    crps: pd.DataFrame
    crps_by_series: pd.DataFrame
    size: float
    notes: tuple[str, ...]

    @property
    def confidence_set(self) -> list[Any]:
        """The models not eliminated at `size`: by log score if all have one, else by CRPS."""
        return list(self.table.index[self.table[f"mcs_{self._basis}"] > self.size])

    @property
    def _basis(self) -> str:
        return "log_score" if self.table["mcs_log_score"].notna().all() else "crps"

    def summary(self) -> Summary:
        """The comparison as a statsmodels summary."""
        table, pairs = self.table, self.differences
        facts = {
            "Rows": row_span(self.crps.index),
            f"{1 - self.size:.0%} set, {_SCORE_NAMES[self._basis]}": ", ".join(
                map(str, self.confidence_set)
            ),
        }
        models = {
            "Model": table.index.map(str),
            "Log score": table["log_score"],
            "MCS P": table["mcs_log_score"].map(format_pvalue),
            "CRPS": table["crps"],
            "MCS P ": table["mcs_crps"].map(format_pvalue),
        }
        notes = [
            "Higher log scores and lower CRPS are better. A small MCS P eliminates a model from "
            "the model confidence set. The t-tests use HAC standard errors, and are not adjusted "
            "for the number of pairs."
        ]
        if table["pvalue"].notna().any():
            models["Diagnostics P"] = table["pvalue"].map(format_pvalue)
            notes.append("A small Diagnostics P rejects a model, even the best of these.")
        tests = {
            "Score": pairs["score"].map(_SCORE_NAMES),
            "Model": pairs["model"].map(str),
            "Against": pairs["against"].map(str),
            "Difference": pairs["difference"],
            "t": pairs["statistic"],
            "P": pairs["pvalue"].map(format_pvalue),
        }
        tables = [pd.DataFrame(models), pd.DataFrame(tests)]
        return make_summary("Comparison of density forecasts", facts, tables, [*notes, *self.notes])

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def compare(
    models: Mapping[Any, Any],
    *,
    size: float = 0.1,
    lags: int | None = None,
    reps: int = 1000,
    rng: Any = 0,
) -> Comparison:
    r"""Compare density forecasts of the same outcomes.

    Each row gets the joint log score :math:`\log f_t(y_t)` and the margins' CRPS,
    :math:`E|X - y| - E|X - X'| / 2`, averaged over the series in their own units. Differences
    are tested as in Diebold and Mariano (1995), with Newey-West standard errors, and the model
    confidence set is that of Hansen, Lunde and Nason (2011), computed by arch.

    Parameters
    ----------
    models : mapping
        Names to model results, diagnostics results, or ``(results, diagnostics)`` pairs. All
        must evaluate the same rows of the same data, which should be held out.
    size : float
        One less the confidence level of the model confidence set.
    lags : int, optional
        The Newey-West lags; by default :math:`\lfloor 4 (n / 100)^{2/9} \rfloor`.
    reps : int
        The stationary bootstrap draws behind the model confidence set.
    rng : int, numpy.random.Generator or None
        The default makes repeated calls agree.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import numpy as np
    >>> import dfdiag
    >>> y = np.random.default_rng(0).standard_t(3, size=(1000, 2))
    >>> fits = {d: dfdiag.VARModel(y, dist=d).fit(holdout=500) for d in ("normal", "t")}
    >>> dfdiag.compare(fits).confidence_set
    ['t']
    """
    if not isinstance(models, Mapping) or len(models) < 2:
        raise OptionError('compare needs a dict of two or more models: {"a": res_a, "b": res_b}.')
    size, reps = check_probability("size", size), check_integer("reps", reps, 1)
    entries = {name: _read_entry(name, given) for name, given in models.items()}
    first_name, (first, *_) = next(iter(entries.items()))
    if first.nobs < _MIN_ROWS:
        raise DataError(f"compare needs at least {_MIN_ROWS} evaluated rows, not {first.nobs}.")
    lags = int(4 * (first.nobs / 100) ** (2 / 9)) if lags is None else check_integer("lags", lags)
    score_seed, set_seed = np.random.default_rng(rng).integers(2**63, size=2).tolist()

    names = pd.Index(list(entries), name="model", tupleize_cols=False)
    logs, margins = [], []
    for name, (sample, *_) in entries.items():
        order = _matching_columns(repr(first_name), first, repr(name), sample)
        logs.append(log_scores(sample.predictive, sample.outcomes))
        # One seed for all, so that equal forecasts get equal simulated scores.
        generator = np.random.default_rng(score_seed)
        margins.append(crps(sample.predictive, sample.outcomes, generator)[:, order])
    log_frame = pd.DataFrame(np.transpose(logs), first.index, names)
    crps_frame = pd.DataFrame(np.mean(margins, axis=2).T, first.index, names)
    comparable, notes = _comparable_log_scores(log_frame, entries)
    if any(entry.in_sample for entry in entries.values()):
        notes.append(
            "These rows were also used for estimation, which favours larger models and "
            "invalidates the p-values of the scores: fit with holdout=."
        )
    table = pd.DataFrame(
        {
            "log_score": log_frame.mean(skipna=False),
            "crps": crps_frame.mean(skipna=False),
            "mcs_log_score": _set_pvalues(-comparable, size, reps, set_seed),
            "mcs_crps": _set_pvalues(crps_frame, size, reps, set_seed),
            "pvalue": [entry.pvalue for entry in entries.values()],
        },
        index=names,
    )
    differences = pd.DataFrame(
        [*_pairs("log_score", comparable, lags), *_pairs("crps", crps_frame, lags)],
        columns=["score", "model", "against", "difference", "statistic", "pvalue"],
    )
    by_series = pd.DataFrame(np.mean(margins, axis=1), names, first.columns)
    return Comparison(table, differences, log_frame, crps_frame, by_series, size, tuple(notes))


def _read_entry(name: Any, given: Any) -> _Entry:
    """Model results make their sample on request; diagnostics hold theirs, and a p-value."""
    if isinstance(given, tuple | list) and len(given) == 2:
        results, diagnostics = (_read_entry(name, part) for part in given)
        _matching_columns(repr(name), results.sample, "its diagnostics", diagnostics.sample)
        return results._replace(pvalue=float(np.fmin(results.pvalue, diagnostics.pvalue)))
    sample, in_sample = getattr(given, "sample", None), getattr(given, "in_sample", False)
    if hasattr(given, "predictive") and callable(sample):
        return _Entry(sample(), np.nan, in_sample)
    if hasattr(sample, "predictive"):
        return _Entry(given.sample, given.pvalue, in_sample)
    raise TypeError(
        f"{name!r} is a {type(given).__name__}. compare takes the results of fit(), of "
        "diagnostics() or of evaluate(), or a (results, diagnostics) pair. Wrap statsmodels and "
        "arch results in from_results()."
    )


def _matching_columns(label: str, sample: "Sample", other_label: str, other: "Sample") -> Array:
    """Where `other` keeps the series of `sample`, once it is clear that they are the same."""
    if not sample.index.equals(other.index):
        raise DataError(
            f"{label} is evaluated on {row_span(sample.index)}, but {other_label} on "
            f"{row_span(other.index)}. Scores are comparable only on the same rows: fit each "
            "model to the same data with the same holdout."
        )
    if sample.nseries != other.nseries:
        raise DataError(
            f"{label} forecasts {listed(sample.names)}, but {other_label} {listed(other.names)}. "
            "Compare models of the same series."
        )
    order = np.arange(sample.nseries)
    if set(sample.names) == set(other.names):
        order = np.array([other.names.index(name) for name in sample.names])
    tolerance = 1e-6 * np.abs(sample.outcomes).mean(axis=0)
    differ = np.abs(sample.outcomes - other.outcomes[:, order]) > tolerance
    if differ.any():
        row, j = np.argwhere(differ)[0]
        raise DataError(
            f"{label} and {other_label} have different outcomes for {sample.names[j]!r} at "
            f"{row_name(sample.index, row)}. Fit each model to the same data, in the same units."
        )
    return order


def _comparable_log_scores(
    scores: pd.DataFrame, entries: Mapping[Any, _Entry]
) -> tuple[pd.DataFrame, list[str]]:
    """The log scores that can be tested against each other, and why the rest cannot."""
    missing = scores.isna().any()
    notes = [f"{name!r} has no density, so no log score." for name in scores.columns[missing]]
    notes += [
        f"{name!r} rules out an outcome that occurred, so its log score is minus infinity."
        for name in scores.columns[(scores == -np.inf).any()]
    ]
    scores = scores.loc[:, ~missing]
    if len({entries[name].sample.predictive.discrete for name in scores.columns}) > 1:
        notes.append("Probabilities and densities give log scores that cannot be compared.")
        return scores.iloc[:, :0], notes
    return scores, notes


def _pairs(score: str, values: pd.DataFrame, lags: int) -> Iterator[tuple[Any, ...]]:
    for (name, own), (against, other) in itertools.combinations(values.items(), 2):
        difference = (own - other).to_numpy()
        statistic, pvalue = np.nan, np.nan
        if _same(own.to_numpy(), other.to_numpy()):
            statistic, pvalue = 0.0, 1.0
        elif np.isfinite(difference).all():
            fit = OLS(difference, np.ones(len(own))).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
            statistic, pvalue = fit.tvalues[0], fit.pvalues[0]
        yield score, name, against, own.mean() - other.mean(), statistic, pvalue


def _set_pvalues(losses: pd.DataFrame, size: float, reps: int, seed: int) -> pd.Series:
    """The model confidence set's p-values. An infinite loss is eliminated outright."""
    from arch.bootstrap import MCS

    values = losses.to_numpy().T
    pvalues = np.zeros(len(values))
    finite = np.flatnonzero(np.isfinite(values).all(axis=1))
    # Equal forecasts have a difference without variance, so one stands for all of them.
    twins = [next(i for i in finite if _same(values[i], values[j])) for j in finite]
    distinct, positions = np.unique(np.array(twins, dtype=int), return_inverse=True)
    pvalues[finite] = 1.0
    if len(distinct) > 1:
        confidence_set = MCS(values[distinct].T, size, reps=reps, seed=seed)
        confidence_set.compute()
        pvalues[finite] = confidence_set.pvalues.sort_index().to_numpy()[positions, 0]
    return pd.Series(pvalues, losses.columns)


def _same(first: Array, second: Array) -> bool:
    return bool(np.isfinite(first).all() and np.allclose(first, second, rtol=1e-10, atol=0))
