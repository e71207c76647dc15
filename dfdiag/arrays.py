"""The types of arrays and of common arguments."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Data: TypeAlias = pd.DataFrame | pd.Series | ArrayLike
# What a user passed, from a library that dfdiag may not import, before it has been read.
Foreign: TypeAlias = Any
Numbers: TypeAlias = Array | float
# What is written to a file's header as JSON.
Record: TypeAlias = dict[str, Any]
# A slice, a position, positions or a mask.
RowKey: TypeAlias = slice | int | Sequence[int] | Array
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
