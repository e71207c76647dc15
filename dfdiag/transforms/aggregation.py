"""One quantile residual from several independent ones."""

import numpy as np

from dfdiag.arrays import Array
from dfdiag.distributions.scores import gamma_z, log_normal_cdf


def aggregated_z(z: Array) -> Array:
    """The normal score of the product of a row's PITs (Kalliovirta, 2008).

    Minus the log of a product of N independent uniforms is gamma with shape N.
    """
    if z.shape[1] == 1:
        return z[:, 0]
    return -gamma_z(log_normal_cdf(z) @ np.full(z.shape[1], -1.0), z.shape[1])
