"""The compiled density of Hansen's skewed t, with its derivatives."""

from dfdiag.arrays import Array
from dfdiag.compiled import FUSED, kernel

Slopes = tuple[float, float, float]  # A value, and its derivatives by nu and by the skew.


@kernel(_nrt=False, **FUSED)
def skewt_derivatives(
    z: Array, nu: float, skew: float, a: Slopes, b: Slopes, peak: Slopes, found: Array
) -> None:
    """Fill `found` with ``1 + x^2 / (nu - 2)`` and the log density's slopes by z, nu and the skew.

    That by nu lacks its logarithm, which NumPy takes sooner. `peak` is the highest log density.
    """
    spreads, by_z, by_nu, by_skew = found[0], found[1], found[2], found[3]
    left, right, inverse = 1 / (1 - skew), 1 / (1 + skew), 1 / (nu - 2)
    for t in range(len(z)):
        joined = b[0] * z[t] + a[0]
        shrink = left if joined < 0 else right
        x = joined * shrink
        spread = 1 + x * x * inverse
        by_x = -(nu + 1) * inverse * x / spread
        pull = by_x * shrink
        spreads[t], by_z[t] = spread, b[0] * pull
        by_nu[t] = peak[1] - by_x * x * inverse / 2 + pull * (b[1] * z[t] + a[1])
        by_skew[t] = peak[2] + pull * (b[2] * z[t] + a[2] - abs(x))
