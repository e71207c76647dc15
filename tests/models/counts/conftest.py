import numpy as np
import pandas as pd
import pytest
from scipy import special

from dfdiag import CountCopulaModel
from dfdiag.models import CountFamily, Parameter


class GeneralisedPoisson(CountFamily):
    """A family from outside the package, with only what is required."""

    name = "generalised Poisson"
    parameters = (Parameter("dispersion", start=0.5, low=0.0, high=50.0),)

    def logpmf(self, y, mean, dispersion):
        rate = (mean + dispersion * y) / (1 + dispersion)
        return (
            np.log(mean / (1 + dispersion)) + (y - 1) * np.log(rate) - rate - special.gammaln(y + 1)
        )

    def variance(self, mean, dispersion):
        return mean * (1 + dispersion) ** 2


@pytest.fixture(scope="session")
def own_family():
    return GeneralisedPoisson


@pytest.fixture(scope="session")
def simulate_counts():
    """Two dependent series around `mean`. The keywords are the model's."""

    def simulate(nobs, mean=5.0, strength=(), dispersion=0.2, seed=0, **settings):
        rng = np.random.default_rng(seed)
        y = rng.poisson(mean, (nobs, 2)).astype(float)
        level = np.log(mean) if settings.get("link") == "log" else mean
        rows = [[0.3 * level, *lags, 0.3, dispersion] for lags in ([0.3, 0.1], [0.1, 0.3])]
        model = CountCopulaModel(y, **{"copula": "independent", **settings})
        y[1:] = model.simulate(np.append(rows, strength), nobs - 1, rng, 1)
        return pd.DataFrame(y, columns=["a", "b"])

    return simulate


@pytest.fixture(scope="session")
def counts(simulate_counts):
    return simulate_counts(600, strength=2.0, copula="clayton")


@pytest.fixture(scope="session")
def season(counts):
    phase = np.arange(len(counts))
    return pd.DataFrame({"wave": np.sin(phase / 3), "third": 1.0 * (phase % 3 == 0)})
