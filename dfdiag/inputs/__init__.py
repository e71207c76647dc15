"""The one door through which users' data and options enter."""

from dfdiag.arrays import Array
from dfdiag.inputs.arguments import read_holdout, read_levels, read_order, read_weights
from dfdiag.inputs.checks import (
    check_counts,
    check_regressors,
    check_size,
    check_variation,
    warn_if_prices,
)
from dfdiag.inputs.dataset import Dataset
from dfdiag.inputs.extending import append_rows, future_rows, read_like
from dfdiag.inputs.formula import Formula, read_formula
from dfdiag.inputs.memory import check_count, check_memory
from dfdiag.inputs.options import (
    check_choice,
    check_integer,
    check_probability,
    check_tail_probability,
)
from dfdiag.inputs.reading import read_data
from dfdiag.inputs.series import read_aligned, read_pits
from dfdiag.inputs.storage import index_from_arrays, index_to_arrays
from dfdiag.moved import lazy_exports

__getattr__ = lazy_exports(__name__)
__all__ = [
    "Array",
    "Dataset",
    "Formula",
    "append_rows",
    "check_choice",
    "check_count",
    "check_counts",
    "check_integer",
    "check_memory",
    "check_probability",
    "check_regressors",
    "check_size",
    "check_tail_probability",
    "check_variation",
    "future_rows",
    "index_from_arrays",
    "index_to_arrays",
    "read_aligned",
    "read_data",
    "read_formula",
    "read_holdout",
    "read_levels",
    "read_like",
    "read_order",
    "read_pits",
    "read_weights",
    "warn_if_prices",
]
