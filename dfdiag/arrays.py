"""The types of arrays and of common arguments."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Data: TypeAlias = pd.DataFrame | pd.Series | ArrayLike
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
