"""What the name of a column, an index level or a coordinate says about time."""

import re
from typing import Any

from dfdiag.inputs.labels import column_name

# Calendar fields from the coarsest to the finest. A label's rank is its position here.
_FIELDS = (
    r"(?:iso|epi|mmwr|fiscal|f)?(?:year|yr)|yyyy|yy|fy|jahr|ann[eé]e|anno|a[nñ]o|jaar|rok",
    r"half|semester",
    r"quarter|qtr|quartal|trimestre",
    r"month|mon|mth|mm|monat|mois|mes|mese|maand",
    r"(?:iso|epi|mmwr)?(?:week|wk)|ww|woy|woche|kw|semaine|semana|settimana",
    r"day|dd|doy|dow|weekday|tag|jour|d[ií]a|giorno",
    r"period|periode|periodo|cycle",
    r"hour|hr|hh|stunde|heure|hora",
    r"minute|min",
    r"second|sec",
)
YEAR, DAY, PERIOD = 0, 5, 6
_FIELD_NAMES = [re.compile(rf"(?:{field})s?") for field in _FIELDS]
_WHOLE_TIME = re.compile(
    r"date|dates|datetime|timestamp|time|times|epoch|unix|unixtime|posix|ts|tstamp|utc|datum|fecha"
    r"|zeit|temps|tiempo|jd|mjd|ym|ymd|yyyy(?:mm|ww|q|ddd)(?:dd)?|(?:year|yr)(?:month|mon|mo|week|wk|qtr)"
)
_SHORT_TIME = re.compile(r"t|ds|dt|step|timestep|tick|season|.*_at")
_ROW_COUNTER = re.compile(r"unnamed: \d+|n|no|nr|#|id|obs|row|rownames|index|idx|level_0|\.{3}1|")
_UNIT = re.compile(
    r"id|ids|unit|series|group|key|code|ticker|symbol|permno|gvkey|firm|entity|country|state|fips"
    r"|region|location|station|site|store|item|sku|sensor|variable|model|horizon|member"
)


def calendar_rank(label: Any) -> int | None:
    """The place of a calendar field such as 'week' among the others; None for other names."""
    words = _words(label)
    # Of 'week_of_year' the first word counts, and of 'fiscal_year' the last.
    if len(words) > 1 and words[1] != "of" and words[-1] not in ("no", "nr", "num", "number"):
        words = words[-1:]
    ranks = (rank for rank, name in enumerate(_FIELD_NAMES) if name.fullmatch(words[0]))
    return next(ranks, None)


def names_a_date(label: Any) -> bool:
    """Whether the name is one for a whole point in time, such as 'trade_date' or 'ts'."""
    words = _words(label)
    return any(_WHOLE_TIME.fullmatch(word) for word in (*words, "".join(words)))


def names_time(label: Any) -> bool:
    """Whether the name is one that times or their parts go by."""
    short = _SHORT_TIME.fullmatch("_".join(_words(label)))
    return bool(short) or names_a_date(label) or calendar_rank(label) is not None


def names_a_week(label: Any) -> bool:
    """Whether 202003 under this name is a week, and not March."""
    return bool(re.search(r"week|wk|ww|woche", column_name(label), re.I))


def names_row_numbers(label: Any) -> bool:
    """Whether the name is one that row numbers go by, such as 'Unnamed: 0'."""
    return bool(_ROW_COUNTER.fullmatch(column_name(label).strip().lower()))


def names_a_unit(label: Any) -> bool:
    """Whether the name is one for the column that tells stacked series apart."""
    return bool(_UNIT.fullmatch(_words(label)[-1]))


def _words(label: Any) -> list[str]:
    """The lower-case words of snake_case, camelCase or spaced text."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column_name(label))
    return re.findall(r"[^\W_]+", spaced.lower()) or [""]
