"""Better forecasts from given ones, learnt as the outcomes arrive."""

from dfdiag.postprocessing.combination import combine
from dfdiag.postprocessing.recalibration import recalibrate
from dfdiag.postprocessing.results import Postprocessed

__all__ = ["Postprocessed", "combine", "recalibrate"]
