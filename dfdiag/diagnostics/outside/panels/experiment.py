"""A panel's forecasts as one series, with the null that is fitted to their dependence."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dfdiag.arrays import Array
from dfdiag.diagnostics.experiment import REVISION
from dfdiag.diagnostics.families.bets import cells_of
from dfdiag.diagnostics.families.calibration import FEWEST_DATES, dates_needed
from dfdiag.diagnostics.outside.given import GivenForecasts
from dfdiag.diagnostics.outside.nulls.cells import null_of_cells
from dfdiag.diagnostics.outside.nulls.dependent import DependentPITs
from dfdiag.diagnostics.outside.pairs import Pairs, title_of
from dfdiag.diagnostics.outside.shared_error import many_ties, shared_variance
from dfdiag.distributions import Distribution, Normal
from dfdiag.exceptions import DataError
from dfdiag.inputs.labels import counted, listed
from dfdiag.inputs.memory import check_memory
from dfdiag.report.text import list_names, span_of_rows
from dfdiag.transforms.layout import Layout, PanelSample
from dfdiag.transforms.noise import Noise

Panel = GivenForecasts[PanelSample]
FIRST_WITH_BETS = 3
INDEPENDENT = (
    "The units are taken to be independent, as declared. If they share shocks, right forecasts "
    "are rejected too often."
)
NOT_INDEPENDENT = (
    f"independent_units=True is not used: it needs {FEWEST_DATES} units, and more of them than of "
    "dates that do not overlap."
)


def panel_of(
    pairs: Pairs, horizon: int, independent: bool = False, revision: int = REVISION
) -> Panel:
    """The outcomes that have a forecast, stacked as one series."""
    data, present = pairs.data, pairs.present()
    if not present.any(axis=0).all():
        empty = listed(np.array(data.names)[~present.any(axis=0)].tolist())
        raise DataError(f"No date has both an outcome and a forecast of {empty}. Drop them.")
    dates, units = np.nonzero(present)
    span = slice(dates[0], dates[-1] + 1)
    layout = Layout(dates - dates[0], units, data.index[span], data.columns, data.names)
    notes = list(data.notes)
    if gaps := present.size - len(dates):
        notes.append(f"{counted(gaps, 'gap')} with no outcome or no forecast, of {present.size}.")
    y, forecasts = data.endog[dates, units][:, None], pairs.forecasts.stacked(dates, units)
    if pairs.from_pits:
        forecasts = Normal(np.zeros(len(y)), 1.0)  # It returns the scores to the last digit.
    clusters = np.arange(layout.shape[1]) if independent else None
    if independent and not layout.index.is_unique:
        # Events that are declared independent need no dates.
        layout, clusters = replace(layout, index=pd.RangeIndex(layout.shape[0])), None
    panel = make_panel(y, forecasts, layout, horizon, pairs.title, notes, clusters, revision)
    return replace(panel, repair=pairs.repair(horizon, len(data.names) > 1))


def make_panel(
    y: Array,
    forecasts: Distribution,
    layout: Layout,
    horizon: int,
    title: str | None,
    notes: Sequence[str] = (),
    clusters: Array | None = None,
    revision: int = REVISION,
    from_table: bool = False,
) -> Panel:
    """`clusters` are as in `PanelSample`, and `revision` is that of a checkpoint."""
    ndates, nunits = layout.shape
    remedy = "Test fewer series at a time."
    check_memory(f"A panel of {ndates:,} dates and {nunits:,} series", 64 * ndates * nunits, remedy)
    current = revision >= FIRST_WITH_BETS
    forecasts = forecasts.as_categories() if current else forecasts
    clusters, declared = _clusters_in_use(clusters, layout, horizon)
    name = layout.names[0] if nunits == 1 else f"the {nunits} {layout.noun} together"
    sample = PanelSample(
        *(y, forecasts, layout.index[layout.dates], pd.Index([name]), (name,), Noise(0)),
        horizon=horizon,
        layout=layout,
        reach=horizon,
        shared_variance=shared_variance(forecasts, layout.weights),
        tied=current and many_ties(forecasts, y, layout.units),
        clusters=clusters,
    )
    if forecasts.binned:
        null = null_of_cells(sample)
    else:
        z = _scores_for_the_null(sample)
        null = fitted = DependentPITs.fitted(z, layout, horizon, clusters)
        if current:
            null = wider = fitted.widened(z, horizon)
            lead = len(wider.autocorrelations) - len(fitted.autocorrelations)
            sample = replace(sample, reach=horizon + lead)
    span = span_of_rows(layout.index) + f"; {len(y):,} forecasts" * (nunits > 1)
    # A table's overlap need not be its horizon.
    steps = "" if from_table else f"{'one' if horizon == 1 else horizon}-step "
    hypothesis = f"the {steps}forecast distributions are right"
    if nunits > 1:
        each = "series" if layout.noun == "series" else f"of the {layout.noun}"
        hypothesis += f", each {each} alone" if clusters is None else ", and the units independent"
    heading = layout.noun.capitalize()
    return GivenForecasts(
        sample,
        title or title_of(forecasts),
        null,
        [*notes, *([] if sample.tied else forecasts.remarks()), declared, *_cautions(sample)],
        {heading: list_names(layout.names), "Sample": span},
        hypothesis,
        revision,
        from_table=from_table,
        names_heading=heading,
    )


def without_dates(panel: Panel, dates: Array) -> Panel:
    """The panel of the dates that this mask leaves, with a null of its own."""
    sample, whole = panel.sample, panel.sample.layout
    rows = np.flatnonzero(~dates[whole.dates])
    kept, units = np.unique(whole.units[rows], return_inverse=True)
    at, names = (np.cumsum(~dates) - 1)[whole.dates[rows]], [whole.names[unit] for unit in kept]
    layout = Layout(at, units, whole.index[~dates], whole.columns[kept], names, whole.noun)
    clusters = None if sample.clusters is None else pd.factorize(sample.clusters[kept])[0]
    y, forecasts = sample.outcomes[rows], sample.predictive[rows]
    rest = make_panel(y, forecasts, layout, sample.horizon, panel.title, (), clusters)
    return rest.advised_as(panel)


def _clusters_in_use(
    clusters: Array | None, layout: Layout, horizon: int
) -> tuple[Array | None, str]:
    """The declared clusters if they give better standard errors than the dates do, and a note."""
    if clusters is None:
        return None, ""
    count = int(clusters.max()) + 1
    by_dates = layout.ndates / horizon if layout.ndates >= dates_needed(horizon) else 0
    if count < FEWEST_DATES or count <= by_dates:
        return None, NOT_INDEPENDENT
    return clusters, INDEPENDENT


def _scores_for_the_null(sample: PanelSample) -> Array:
    """The residuals; for ties, midpoints, since random PITs would hide the dependence."""
    levels = sample.predictive.given_levels()
    if not sample.tied or levels is None:
        return sample.z("marginal")[:, 0]
    return cells_of(sample, levels).midpoints(levels)


def _cautions(sample: PanelSample) -> list[str]:
    notes = []
    if sample.tied:
        notes.append(
            f"{sample.predictive.tied(sample.outcomes).mean():.0%} of the outcomes equal a "
            "quantile, so their PITs are unknown. Only what the quantiles promise is tested. An "
            "interval holds its ends, so a right one may hold more than its level."
        )
    if sample.shared_variance:
        notes.append(
            "Rows share a pool of members. The standard errors allow for its sampling error; the "
            "bets and the tests of dynamics cannot, and are left out."
        )
    if sample.layout.targets is not None:
        notes.append(
            "The dates here are the forecasts' origins; exclude= takes the dates forecast."
        )
    if lead := sample.reach - sample.horizon:
        notes.append(
            f"Some {sample.layout.noun} seem to meet shocks up to {counted(lead, 'row')} before "
            "others. The tests allow for that."
        )
    return notes
