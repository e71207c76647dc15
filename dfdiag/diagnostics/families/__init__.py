"""The families of tests in the diagnostics table."""

from dfdiag.diagnostics.families.autocontour import Autocontour
from dfdiag.diagnostics.families.gacr import GACR
from dfdiag.diagnostics.families.hong_li import HongLi
from dfdiag.diagnostics.families.moments import Moments
from dfdiag.diagnostics.families.q import QTests
from dfdiag.diagnostics.families.revision import Revision
from dfdiag.diagnostics.families.scanning import Scanning
from dfdiag.diagnostics.families.stability import Stability

__all__ = [
    "GACR",
    "Autocontour",
    "HongLi",
    "Moments",
    "QTests",
    "Revision",
    "Scanning",
    "Stability",
]
