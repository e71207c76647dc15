"""The one door through which users' data and options enter."""

from dfdiag.inputs.dataset import Array, Dataset
from dfdiag.inputs.options import check_choice, check_integer, check_probability
from dfdiag.inputs.reading import read_data

__all__ = ["Array", "Dataset", "check_choice", "check_integer", "check_probability", "read_data"]
