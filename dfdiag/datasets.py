"""Example data, from what arch and statsmodels ship. Nothing is downloaded."""

import numpy as np
import pandas as pd

__all__ = ["equity_returns", "macro", "trading_volume"]


def equity_returns() -> pd.DataFrame:
    """Daily log returns of the S&P 500 and the Nasdaq Composite, 1999 to 2018, in percent.

    The prices are Yahoo! Finance's, as shipped with arch.

    Examples
    --------
    >>> from dfdiag import datasets
    >>> datasets.equity_returns().shape
    (5030, 2)
    """
    return 100 * np.log(_indices("Adj Close")).diff().iloc[1:]


def trading_volume() -> pd.DataFrame:
    """Daily volume of the S&P 500 and the Nasdaq, in lots of ten million shares.

    The source is that of `equity_returns`. Days with no recorded volume are left out.

    Examples
    --------
    >>> from dfdiag import datasets
    >>> list(datasets.trading_volume().columns)
    ['sp500', 'nasdaq']
    """
    volume = _indices("Volume")
    return (volume[(volume > 0).all(axis=1)] / 1e7).round().astype("int64")


def macro() -> pd.DataFrame:
    """Quarterly growth of real US GDP, consumption and investment, 1959 to 2009, in percent.

    The levels are from the Federal Reserve Bank of St. Louis, as shipped with statsmodels.

    Examples
    --------
    >>> from dfdiag import datasets
    >>> datasets.macro().shape
    (202, 3)
    """
    from statsmodels.datasets import macrodata

    levels = macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    levels.columns = ["gdp", "consumption", "investment"]
    levels.index = pd.period_range("1959Q1", periods=len(levels), freq="Q", name="quarter")
    return 100 * np.log(levels).diff().iloc[1:]


def _indices(column: str) -> pd.DataFrame:
    from arch.data import nasdaq, sp500

    return pd.DataFrame({"sp500": sp500.load()[column], "nasdaq": nasdaq.load()[column]})
