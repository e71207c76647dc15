"""Finding regressors that are made from the series, which the bootstrap would hold fixed."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dfdiag.arrays import Array
from dfdiag.exceptions import DataError, DataWarning, warn
from dfdiag.inputs.exogeneity.made_from import Search

_LONGEST_LAG = 370
_WINDOW = 16
_SAME = 1 - 1e-9


def check_exogenous(
    endog: Array, exog: Array, names: tuple[str, ...], exog_names: tuple[str, ...]
) -> None:
    """Refuse a regressor that is made from the series' past, or warn if it nearly is."""
    if len(endog) < _WINDOW:
        return
    _refuse_copies(endog, exog, names, exog_names)
    search = Search(endog, exog)
    for j, name in enumerate(exog_names):
        origin = search.origin(j)
        if origin is None:
            continue
        message = (
            f"exog column {name!r} {'is' if origin.exact else 'seems to be'} made from the series "
            f"{names[origin.series]!r}, as its lags, differences, rolling statistics and their "
            "logs or squares are. The bootstrap holds exog fixed, which would leave the tests "
            "with little power. Drop it and use lags=, or vol= for the size of past shocks; for "
            "any other function of the past, write a dfdiag.DensityModel."
        )
        if origin.exact:
            raise DataError(message)
        warn(message, DataWarning)


def _refuse_copies(
    endog: Array, exog: Array, names: tuple[str, ...], exog_names: tuple[str, ...]
) -> None:
    """Refuse a regressor that is a series or one of its lags, in any units. NaNs are skipped."""
    longest = min(_LONGEST_LAG, (len(endog) - _WINDOW) // 2)
    # A cheap screen: each regressor's last rows against every window of the series.
    windows = _shapes(sliding_window_view(endog[-longest - _WINDOW :], _WINDOW, axis=0)[::-1])
    tails = _shapes(exog[-_WINDOW:].T)
    suspects = np.abs(windows @ tails.T) > _SAME
    suspects |= ~np.any(windows, axis=-1, keepdims=True) & ~tails.any(axis=-1)
    for lag, i, j in np.argwhere(suspects):
        pair = np.stack([endog[: len(endog) - lag, i], exog[lag:, j]])
        pair = pair[:, ~np.isnan(pair).any(axis=0)]
        if pair.shape[1] < _WINDOW or not _is_copy(pair):
            continue
        if lag == 0:
            raise DataError(
                f"exog column {exog_names[j]!r} is the series {names[i]!r} itself. Drop it from "
                "exog; for the series' past use lags=."
            )
        raise DataError(
            f"exog column {exog_names[j]!r} is lag {lag} of the series {names[i]!r}. The "
            "bootstrap holds exog fixed, which would leave the tests with little power. "
            f"Drop it and use lags={lag}."
        )


def _is_copy(pair: Array) -> bool:
    # Two rare events, such as one outbreak and one holiday, always match at some lag.
    if np.count_nonzero(np.diff(pair[1])) < 8:
        return False
    series, regressor = _shapes(pair)
    return bool(abs(series @ regressor) > _SAME)


def _shapes(rows: Array) -> Array:
    """Each row centred and scaled to length one; zero if it is flat or has a NaN."""
    centred = rows - rows[..., :1]
    centred -= centred.mean(axis=-1, keepdims=True)
    length = np.sqrt(np.einsum("...i,...i->...", centred, centred))[..., None]
    return np.divide(centred, length, out=np.zeros_like(centred), where=length > 0)
