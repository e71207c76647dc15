"""Formulas: series on the left, regressors on the right."""

import ast
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import patsy

from dfdiag.arrays import Array, Data, Record
from dfdiag.exceptions import DataError
from dfdiag.inputs.cells import check_layout, describe_bad_cell, read_column
from dfdiag.inputs.clocks import time_in_columns
from dfdiag.inputs.extending import as_rows
from dfdiag.inputs.labels import is_dated, listed, row_name
from dfdiag.inputs.options import check_choice
from dfdiag.inputs.tables import as_table, date_columns, index_dates
from dfdiag.inputs.time.order import check_not_stacked, is_only_coarse, newest_first
from dfdiag.inputs.time.times import time_key


class _KeepNumbers(patsy.NAAction):
    """Leaves NaN in numeric columns, so that an error can later name the right one."""

    def is_numerical_NA(self, arr: Array) -> Array:
        return np.zeros(len(arr), dtype=bool)


@dataclass
class Formula:
    """A formula as it was fitted, which builds the same columns from new data.

    It is stored as plain values, and no code is evaluated on loading. A stored formula can
    still build columns, categories and their interactions, but not calls such as ``np.log(x)``.

    Attributes
    ----------
    text : str
    intercept : bool
        Whether the right side has a constant. It is never among the regressors.
    """

    text: str
    intercept: bool
    sides: dict[str, Record] = field(repr=False)
    designs: dict[str, patsy.DesignInfo] = field(default_factory=dict, repr=False, compare=False)

    def endog(self, data: Data) -> pd.DataFrame:
        """The left side's columns for new rows."""
        return self._build("endog", data)

    def exog(self, data: Data) -> pd.DataFrame | None:
        """The right side's columns for new rows, or None if it has only a constant."""
        return self._build("exog", data) if self.sides["exog"]["columns"] else None

    def can_build(self, role: str, frame: pd.DataFrame) -> bool:
        """Whether `frame` has every variable of that side."""
        variables = self.sides[role]["variables"]
        return bool(variables) and set(variables) <= set(frame.columns)

    def to_dict(self) -> Record:
        """The formula as values that JSON can hold."""
        return {"text": self.text, "intercept": self.intercept, "sides": self.sides}

    @classmethod
    def from_dict(cls, stored: Record) -> "Formula":
        """The formula that `to_dict` described."""
        return cls(stored["text"], stored["intercept"], stored["sides"])

    def __reduce__(self) -> tuple[object, ...]:
        return Formula.from_dict, (self.to_dict(),)

    def _build(self, role: str, data: Data) -> pd.DataFrame:
        side = self.sides[role]
        columns = side["columns"]
        table = as_table(as_rows(data, tuple(side["variables"] or columns)), role, "x")
        if not table.has_names and table.frame.shape[1] == len(columns):
            return table.frame.set_axis(columns, axis=1)
        frame = table.frame if side.get("as_given") else _prepare(table.frame)
        if set(columns) <= set(frame.columns):
            return frame[columns]
        if absent := [name for name in side["variables"] if name not in frame.columns]:
            raise DataError(
                f"The formula {self.text!r} needs {listed(absent)}, and the new data have only "
                f"{listed(frame.columns)}."
            )
        if role in self.designs:
            return _evaluate(self.text, self.designs[role], frame)[0][columns]
        blocks = [_rebuild_term(term, frame, columns) for term in side["terms"]]
        return pd.DataFrame(np.hstack(blocks), index=frame.index, columns=columns)


def read_formula(
    formula: str, data: Data, eval_env: patsy.EvalEnvironment, missing: str = "raise"
) -> tuple[pd.DataFrame, pd.DataFrame | None, Formula]:
    """The series, the regressors without the constant, and the formula for later rows.

    Incomplete rows stay, as NaN, for `read_data` to judge. Without a ``~`` the formula lists
    the series.
    """
    check_choice("missing", missing, ("raise", "drop"))
    if not isinstance(formula, str):
        raise DataError(f"The formula must be text such as 'a + b ~ x', not {formula!r}.")
    frame = _prepare(as_table(data, "data", "y").frame)
    try:
        parsed = patsy.ModelDesc.from_formula(formula if "~" in formula else f"{formula} ~ 1")
    except patsy.PatsyError as error:
        raise DataError(f"The formula cannot be read: {error}") from None
    if not parsed.lhs_termlist:
        raise DataError(f"The formula {formula!r} names no series: put them left of the '~'.")
    built, designs = {}, {}
    sides: dict[str, Record] = {}
    for role, terms in (("endog", parsed.lhs_termlist), ("exog", parsed.rhs_termlist)):
        if terms in ([], [patsy.INTERCEPT]):
            sides[role] = {"columns": [], "variables": [], "terms": []}
            continue
        values, design = _evaluate(formula, patsy.ModelDesc([], terms), frame, eval_env)
        _check_categories(design, frame, role)
        sides[role], designs[role] = _describe(design, frame), design
        built[role] = values[sides[role]["columns"]]
    intercept = patsy.INTERCEPT in parsed.rhs_termlist
    return built["endog"], built.get("exog"), Formula(formula, intercept, sides, designs)


def adopt_formula(text: str, frame: pd.DataFrame, right: patsy.DesignInfo | None) -> Formula:
    """A formula that statsmodels evaluated on `frame`, from its right side's design.

    statsmodels keeps no design of the left side, which is evaluated again if NumPy suffices.
    """
    designs = {} if right is None else {"exog": right}
    with suppress(patsy.PatsyError, DataError):
        left = patsy.ModelDesc([], patsy.ModelDesc.from_formula(text).lhs_termlist)
        environment = patsy.EvalEnvironment([{"np": np, "numpy": np, "pd": pd}])
        designs["endog"] = _evaluate(text, left, frame, environment)[1]
    sides: dict[str, Record] = {
        role: {"columns": [], "variables": [], "terms": []} for role in ("endog", "exog")
    }
    sides |= {role: _describe(d, frame) | {"as_given": True} for role, d in designs.items()}
    return Formula(text, right is not None and patsy.INTERCEPT in right.terms, sides, designs)


def check_frame_order(frame: pd.DataFrame) -> None:
    """Refuse a frame whose rows were taken as they stood, if its columns say otherwise."""
    if time_key(frame.index) is not None:
        return
    found = list(date_columns(frame).values())
    times = next((dates for dates in found if dates.is_monotonic_increasing), None)
    if times is None:
        times = found[0] if found else time_in_columns(frame)
    rows = frame.set_axis(times)[np.asarray(times.to_flat_index().notna())]
    if is_only_coarse(rows, rows.index):
        return
    check_not_stacked(rows, "data")
    key = time_key(rows.index)
    if key is not None and key.is_monotonic_decreasing and not key.is_monotonic_increasing:
        raise DataError("The rows have the newest date first. Sort them, oldest first.")
    newest_first(rows.index, "data")


def _prepare(frame: pd.DataFrame) -> pd.DataFrame:
    """Dated, oldest first (terms such as x.diff() depend on it), and in types patsy knows."""
    check_layout(frame)
    frame = frame.copy()
    found = date_columns(frame)
    for j in range(frame.shape[1]):
        column = frame.iloc[:, j]
        if j in found:
            frame.isetitem(j, found[j].array)
        elif column.dtype.kind in "biuf" and isinstance(column.dtype, np.dtype):
            continue
        elif not isinstance(column.dtype, pd.CategoricalDtype):
            frame.isetitem(j, _plain_column(column))
    dates = index_dates(frame.index, "data")
    if dates is None and found:
        dates = next(iter(found.values()))
    if dates is not None:
        frame = frame.set_axis(dates)
    if is_dated(frame.index) and frame.index.hasnans:
        frame = frame[frame.index.notna() | frame.notna().any(axis=1).to_numpy()]
    times = time_in_columns(frame)
    check_not_stacked(frame.set_axis(times), "data")
    return frame.iloc[::-1] if newest_first(times, "data") else frame


def _plain_column(column: pd.Series) -> Data:
    values, unread = read_column(column)
    if unread.any():
        return pd.Series(column.to_numpy(dtype=object, na_value=None), column.index, dtype=object)
    if column.dtype.kind == "f" or not (np.abs(values) < 2**53).all() or (values % 1).any():
        return values
    return values.astype(bool if column.dtype.kind == "b" else np.int64)


def _evaluate(
    text: str,
    design: str | patsy.DesignInfo,
    frame: pd.DataFrame,
    environment: patsy.EvalEnvironment | int = 0,
) -> tuple[pd.DataFrame, patsy.DesignInfo]:
    # patsy drops rows without a category; numbering the rows lets them be put back as NaN.
    dated = frame.index.is_unique
    rows = frame if dated else frame.reset_index(drop=True)
    try:
        built = patsy.dmatrix(design, rows, environment, _KeepNumbers(), "dataframe")
    except patsy.PatsyError as error:
        raise DataError(
            f"The formula {text!r} cannot be evaluated on the columns {listed(frame.columns)}. "
            f"Write a name with spaces or signs as Q('name'). {error}"
        ) from None
    values = built if len(built) == len(rows) else built.reindex(rows.index)
    if len(built) > len(rows) or (
        len(built) < len(rows) and not built.index.isin(rows.index).all()
    ):
        raise DataError(f"The terms of {text!r} are not on the rows of the data.")
    return values.set_axis(frame.index), built.design_info


def _check_categories(design: patsy.DesignInfo, frame: pd.DataFrame, role: str) -> None:
    """One bad cell makes a numeric column text, which patsy would expand into dummies."""
    for factor, info in design.factor_infos.items():
        if info.type != "categorical":
            continue
        name = _column_of(factor.code)
        if name in frame.columns and frame[name].dtype == object and factor.code[:2] != "C(":
            unread = read_column(frame[name])[1]
            numeric = frame[name].astype(str).str.fullmatch(r"[-+$]?[\d.,]*\d%?").mean() > 0.5
            if unread.any() and (role == "endog" or numeric):
                raise DataError(describe_bad_cell(frame[name], str(name), unread))
        if role == "endog":
            raise DataError(f"The series {factor.code!r} holds categories, not numbers.")


def _column_of(code: str) -> str | None:
    """The column that a factor such as x, Q('x') or C(x, Sum) stands for; None for a call."""
    match ast.parse(code.strip(), mode="eval").body:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str() as name)]):
            return name
        case ast.Call(func=ast.Name(id="C"), args=[inner, *_]):
            return _column_of(ast.unparse(inner))
    return None


def _variables_of(code: str) -> list[str]:
    """Every name that a factor mentions."""
    nodes = list(ast.walk(ast.parse(code.strip(), mode="eval")))
    quoted = [_column_of(ast.unparse(node)) for node in nodes if isinstance(node, ast.Call)]
    return [node.id for node in nodes if isinstance(node, ast.Name)] + list(filter(None, quoted))


def _plain_level(level: object) -> object:
    level = level.item() if isinstance(level, np.number | np.bool_) else level
    return level if isinstance(level, str | int | float) else str(level)


def _describe(design: patsy.DesignInfo, frame: pd.DataFrame) -> Record:
    """One side's columns, and for each term its factors with their levels and contrasts."""
    terms = []
    for subterms in design.term_codings.values():
        for subterm in subterms:
            factors = []
            for factor in subterm.factors:
                entry: Record = {"code": factor.code}
                if factor in subterm.contrast_matrices:
                    entry["levels"] = list(
                        map(_plain_level, design.factor_infos[factor].categories)
                    )
                    entry["contrast"] = subterm.contrast_matrices[factor].matrix.tolist()
                factors.append(entry)
            if factors:
                terms.append(factors)
    mentioned = {name for factor in design.factor_infos for name in _variables_of(factor.code)}
    has_constant = patsy.INTERCEPT in design.terms
    return {
        "columns": design.column_names[has_constant:],
        "variables": [name for name in frame.columns if name in mentioned],
        "terms": terms,
    }


def _rebuild_term(factors: list[Record], frame: pd.DataFrame, columns: list[str]) -> Array:
    block = np.ones((len(frame), 1))
    for factor in factors:
        name = _column_of(factor["code"])
        if name not in frame.columns:
            raise DataError(
                f"A saved formula evaluates no code, so it cannot compute {factor['code']!r}. "
                f"Pass the built columns instead: {listed(columns)}."
            )
        column = frame[name]
        if "levels" in factor:
            values = _contrast_rows(column, factor["levels"], np.array(factor["contrast"]))
        else:
            numbers, unread = read_column(column)
            if unread.any():
                raise DataError(describe_bad_cell(column, str(name), unread))
            values = numbers[:, None]
        # In patsy's order, the first factor's columns vary fastest.
        block = (values[:, :, None] * block[:, None, :]).reshape(len(frame), -1)
    return block


def _contrast_rows(column: pd.Series, levels: list[object], contrast: Array) -> Array:
    codes = {level: code for code, level in enumerate(levels)}
    rows = np.array([codes.get(_plain_level(cell), -1) for cell in column])
    unknown = (rows < 0) & column.notna().to_numpy()
    if unknown.any():
        row = int(unknown.argmax())
        raise DataError(
            f"Column {column.name!r} holds {_plain_level(column.iloc[row])!r} at "
            f"{row_name(column.index, row)}, but the model knows only {listed(levels)}."
        )
    return np.where(rows[:, None] < 0, np.nan, contrast[rows])
