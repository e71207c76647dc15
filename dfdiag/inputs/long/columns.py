"""Which column of a long table of forecasts plays which part."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs.cells import check_layout, read_column
from dfdiag.inputs.containers import to_pandas
from dfdiag.inputs.labels import column_names, is_dated, listed
from dfdiag.inputs.long.shapes import Shapes
from dfdiag.inputs.time.dates import as_dates

# For each role, the names that it goes by, the likeliest first.
ROLES = {
    "model": ("model_id", "model", "model_name", "forecaster"),
    "date": (
        *("target_end_date", "target_date", "ds", "valid_time", "date", "timestamp", "time"),
        *("period", "quarter", "month", "week", "day", "year"),
    ),
    "origin": (
        *("reference_date", "origin_date", "forecast_date", "cutoff", "origin", "published"),
        *("issued", "issue_date", "init_time", "vintage"),
    ),
    "horizon": ("horizon", "lead", "lead_time", "step", "h"),
    "observed": ("observed", "observation", "oracle_value", "true_value", "actual", "outcome", "y"),
    "value": ("predicted", "value", "prediction"),
    "level": ("quantile_level", "quantile", "level"),
    "sample": ("sample_id", "sample", "member", "draw"),
    "probability": ("probability", "prob"),
    "category": ("predicted_label", "category"),
    "lower": ("lower", "bin_lower", "bin_start", "bin_start_incl"),
    "upper": ("upper", "bin_upper", "bin_end", "bin_end_notincl"),
    # Never by its name, which may as well go with the probability of passing it.
    "threshold": (),
    "output_type": ("output_type",),
    "output_type_id": ("output_type_id",),
    **{name: (name,) for name in ("mean", "sd", "mode", "uncertainty", "skew")},
}
# The column that names which of the outcomes' columns is forecast, as Chronos calls it.
VARIABLE = "target_name"
UNIT_NAMES = (
    *("unique_id", "location", "target", "target_type", "target_variable", "unit", "series"),
    *("item_id", VARIABLE),
)
_OF_CHANCES = {"probability", "category", "lower", "upper", "threshold"}
_HUB = ("value", "output_type", "output_type_id")
_OF_EVERY_FORM = ("model", "date", "origin", "horizon", "observed")
_BOUND = re.compile(r"(.+)-(?:(lo|hi|q)-(\d+(?:\.\d+)?)|median)$")
_NAMED_LEVEL = re.compile(r"(.+)[-_]ql(0\.\d+)$")
_LEVEL = re.compile(r"q?(0\.\d+)$")
_LEVEL_OF = {"lo": lambda x: (1 - x) / 2, "hi": lambda x: (1 + x) / 2, "q": lambda x: x}
_LAYOUTS = {"output_type_id": "hubverse", "predicted": "scoringutils", "cutoff": "statsforecast"}


@dataclass(frozen=True)
class Columns:
    """The columns by role. `wide` has, for each model, its columns of quantiles and their levels.

    `units` is None where they are left to be found.
    """

    form: str
    roles: dict[str, Hashable]
    units: list[Hashable] | None
    wide: dict[Hashable, dict[Hashable, float]]

    @property
    def layout(self) -> str:
        return next((name for key, name in _LAYOUTS.items() if key in self.roles.values()), "long")

    @property
    def taken(self) -> set[Hashable]:
        """The columns that have a role."""
        return {*self.roles.values(), *(name for each in self.wide.values() for name in each)}


def as_frame(data: Any, role: str) -> pd.DataFrame:
    """A table whose index levels are columns too, without the row numbers of a CSV file."""
    frame = to_pandas(data, role)
    frame = frame.to_frame(frame.name or "observed") if isinstance(frame, pd.Series) else frame
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(
            f"{role} must be a DataFrame, as from pd.read_csv, not {type(data).__name__}."
        )
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    names = column_names(frame.columns, role)
    if frame.empty:
        raise DataError(f"{role} has no rows.")
    counters = [c for c, name in zip(frame, names, strict=True) if name.startswith("Unnamed: ")]
    return frame.drop(columns=counters) if counters else frame


def find_columns(frame: pd.DataFrame, columns: Mapping[Any, Any] | None, shapes: Shapes) -> Columns:
    """The roles that `columns` gives, and the others by their usual names."""
    given = _read_mapping(frame, columns or {})
    units, quantiles = given.pop("unit", None), given.pop("quantiles", None)
    used = {*given.values(), *(units or ()), *(quantiles or ())}
    free = {str(name).strip().lower(): name for name in frame.columns if name not in used}
    roles = dict(given)
    for role, names in ROLES.items():
        if role not in roles and (found := [free[name] for name in names if name in free]):
            roles[role] = found[0]
    roles = {role: name for role, name in roles.items() if name is not None}
    wide: dict[Hashable, dict[Hashable, float]] = (
        {None: quantiles} if quantiles else _intervals(frame)
    )
    needs = {"hub": _HUB, **{form: shape.roles for form, shape in shapes.items()}}
    chances = [form for form, shape in shapes.items() if shape.chances]
    forms = [form for form in needs if set(needs[form]) <= set(roles) and form not in chances]
    forms.sort(key=lambda form: -len(set(needs[form]) & set(given)))
    if _OF_CHANCES & set(given) & set(roles) or not (wide or forms):
        # Beside a "value", a "prob" may be the level of a quantile.
        if "probability" in roles and ("probability" in given or "value" not in free):
            roles["value"] = roles["probability"]
        else:
            roles.pop("probability", None)
        forms = _of_chances(frame, roles, given, {form: needs[form] for form in chances})
        wide = {}
    roles = _with_target(frame, free, bool(wide)) | roles if "target" in free else roles
    if not wide and not forms:
        check_layout(frame)
        raise DataError(
            f"No forecasts were recognised among the columns {listed(frame.columns, 12)}. Name "
            'them with columns=, such as {"date": "week", "observed": "cases", "value": "q", '
            '"level": "tau"}; use "sample" for "level" if they are draws, or "mean" and "sd", or '
            '"quantiles": {"q05": 0.05, "q95": 0.95} if each has a column; or "probability", '
            'alone for an event, with "category", or with the "lower" and "upper" ends of bins. '
            "Point forecasts have no distribution to test: in statsforecast, pass level= to "
            "cross_validation."
        )
    if "date" not in roles and not {"origin", "horizon"} <= set(roles):
        check_layout(frame)
        raise DataError(
            f"None of the columns {listed(frame.columns, 12)} is known as the date that is "
            'forecast. Name it with columns={"date": ...}, or name "origin" and "horizon".'
        )
    part = str(roles.get("date")).lower() in ("quarter", "month", "week", "day")
    if part and "year" in free and frame[roles["date"]].dtype.kind in "iuf" and "date" not in given:
        raise DataError(
            f"The date is split between {free['year']!r} and {roles['date']!r}. Combine them in a "
            f"column named 'date', or if {roles['date']!r} runs on across the years, give it in "
            'columns={"date": ...}.'
        )
    form = "wide" if quantiles or not forms else forms[0]
    kept = (*_OF_EVERY_FORM, *needs.get(form, ()))
    roles = {role: name for role, name in roles.items() if role in kept}
    return Columns(form, roles, units, wide if form == "wide" else {})


def _of_chances(
    frame: pd.DataFrame,
    roles: Mapping[str, Hashable],
    given: Mapping[str, Hashable],
    needs: Mapping[str, tuple[str, ...]],
) -> list[str]:
    """The forms of probabilities that fit, the likeliest first. Point forecasts fit none."""
    forms = [form for form, needed in needs.items() if set(needed) <= set(roles)]
    forms.sort(key=lambda form: (-len(set(needs[form]) & set(given)), -len(needs[form])))
    if not forms or "probability" in roles or _OF_CHANCES & set(given):
        return forms
    if str(roles.get("category")).lower() == "predicted_label":
        return forms
    values = read_column(frame[roles["value"]])[0]
    many = "observed" in roles and frame[roles["observed"]].nunique() > 2
    points = ((values < 0) | (values > 1)).any() or (many and len(needs[forms[0]]) == 1)
    return [] if points else forms


def _with_target(
    frame: pd.DataFrame, free: Mapping[str, Hashable], wide: bool
) -> dict[str, Hashable]:
    """A "target" is AutoGluon's outcome, or the date that a survey's round asks about."""
    column = frame[free["target"]]
    if column.dtype.kind in "iuf":
        library = wide and not {"item_id", VARIABLE}.isdisjoint(free)
        return {"observed": column.name} if library else {}
    rounds = [free[name] for name in ("round", "survey") if name in free]
    if not rounds or not set(free).isdisjoint(ROLES["date"]):
        return {}
    labels = pd.Index(column.dropna().unique())
    dated = is_dated(labels) or as_dates(labels, repr(column.name)) is not None
    return {"date": column.name, "origin": rounds[0]} if dated else {}


def renamed(name: Hashable, model: Hashable, new: Hashable) -> str:
    """The column `name` of `model`, for the model `new`."""
    return f"{new}{str(name).removeprefix(str(model))}"


def _read_mapping(frame: pd.DataFrame, columns: Mapping[Any, Any]) -> dict[str, Any]:
    """Role to column. Roles may go by their usual names, and the mapping either way round."""
    if not isinstance(columns, Mapping):
        raise OptionError('columns must be a dict from roles to columns, like {"date": "week"}.')
    known = {name: role for role, names in ROLES.items() for name in (role, *names)}
    known.update(dict.fromkeys((*UNIT_NAMES, "units"), "unit"), quantiles="quantiles")
    given: dict[str, Any] = {}
    for key, value in columns.items():
        renames = isinstance(value, str) and value in known and key in frame.columns
        if renames and (key not in known or value not in frame.columns):
            key, value = value, key
        if key not in known:
            roles = ", ".join([*ROLES, "unit", "quantiles"])
            raise OptionError(f"columns has no role {key!r}. The roles are {roles}.")
        role, several = known[key], pd.api.types.is_list_like(value)
        if several and role not in ("unit", "quantiles"):
            raise OptionError(f"The role {key!r} takes one column, not {value!r}. Combine them.")
        if role == "quantiles" and not isinstance(value, Mapping):
            raise OptionError(
                '"quantiles" maps columns to levels, like {"q05": 0.05, "q95": 0.95}.'
            )
        names = list(value) if several else [] if value is None else [value]
        if absent := [name for name in names if name not in frame.columns]:
            check_layout(frame)
            raise OptionError(
                f"columns names {listed(absent)}, but the table has {listed(frame.columns, 12)}."
            )
        given[role] = [*given.get(role, ()), *names] if role == "unit" else value
    return given


def _intervals(frame: pd.DataFrame) -> dict[Hashable, dict[Hashable, float]]:
    """Columns named like ``AutoETS-lo-80`` or ``NHITS_ql0.1``, or else by their level."""
    found: dict[Hashable, dict[Hashable, float]] = {}
    for name in frame.columns:
        if match := _BOUND.match(str(name)):
            model, side, percent = match.groups()
            level = _LEVEL_OF[side](float(percent) / 100) if side else 0.5
            found.setdefault(model, {})[name] = level
        elif match := _NAMED_LEVEL.match(str(name)):
            found.setdefault(match[1], {})[name] = float(match[2])
    plain = {name: float(m[1]) for name in frame.columns if (m := _LEVEL.match(str(name)))}
    return found or ({None: plain} if plain else {})
