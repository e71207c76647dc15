"""The histograms of the revision test's plot, computed in the draws too for their bands."""

from collections.abc import Iterator

import numpy as np

from dfdiag.diagnostics.experiment import Experiment
from dfdiag.diagnostics.families.base import Block
from dfdiag.diagnostics.families.curves import Curves
from dfdiag.diagnostics.families.revision import Revision
from dfdiag.exceptions import NotApplicable
from dfdiag.transforms.sample import Sample

EDGES = np.linspace(-5, 5, 26)
HISTOGRAMS = ("regression errors", "last revisions")


class RevisionCurves(Curves):
    """`Curves` and the densities of `HISTOGRAMS`, so that one run of the draws serves a report.

    Each is in units of its own standard deviation, since the test does not see the scale. The
    outer bins hold all that lies beyond them.
    """

    def __init__(self, revision: Revision) -> None:
        super().__init__()
        self.revision = revision

    def prepare(self, experiment: Experiment, sample: Sample) -> "RevisionCurves":
        return RevisionCurves(self.revision.prepare(experiment, sample))

    def blocks(self, sample: Sample) -> Iterator[Block]:
        yield from super().blocks(sample)
        try:
            found = self.revision.regress(sample)
        except NotApplicable:
            return
        forecasts = found.forecasts[:, found.rows]
        both = found.fit.errors(forecasts), forecasts[0] - forecasts[1]
        for test, values in zip(HISTOGRAMS, both, strict=True):
            scaled = np.clip(values / (values.std() or 1.0), EDGES[0], EDGES[-1])
            density = np.histogram(scaled, EDGES, density=True)[0]
            yield Block(test, density, {"point": range(len(density))})
