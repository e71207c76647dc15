"""However rows are batched, repeated, spelt and saved, the monitor finds what was planted."""

import io

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from dfdiag import load, monitor

NOBS, ONSET = 330, 200
INDEXES = [
    pd.bdate_range("2020-01-01", periods=NOBS + 20).delete(slice(5, 200, 10)),
    pd.date_range("2020-03-01 12:00", periods=NOBS, tz="Europe/Berlin"),
    pd.period_range("1990-01", periods=NOBS, freq="M"),
    pd.Index(np.arange(NOBS) * 2 + 1),
]
FORMS = {
    "pits": lambda z: ndtr(z.clip(-7, 7)),
    "ranks": lambda z: np.minimum(np.floor(32 * ndtr(z)), 31) / 31,
    "rounded ranks": lambda z: (np.minimum(np.floor(32 * ndtr(z)), 31) / 31).round(2),
    "rounded": lambda z: ndtr(z).round(2),
    "z": lambda z: z,
    "violations": lambda z: (z > 1.645).astype(float).where(z.notna()),
}


def send(watch, rows, spelling):
    """Without the series that have no value, and in another order."""
    sent = rows.loc[:, rows.notna().any() | (rows.columns != "late")]
    if sent["gaps"].isna().all() and "late" not in sent:
        sent = sent.drop(columns="gaps")
    sent = sent.iloc[:, ::-1]
    if len(rows) > 1 or spelling == "frame":
        return watch.update(sent)
    row = sent.iloc[0]
    return watch.update(row if spelling == "series" else row.to_dict(), date=rows.index[0])


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 1000),
    index=st.sampled_from(INDEXES),
    form=st.sampled_from(list(FORMS)),
    horizon=st.sampled_from([1, 3]),
    joins=st.integers(0, 150),
    cuts=st.sets(st.integers(20, NOBS - 2), max_size=3),
    spelling=st.sampled_from(["frame", "series", "dict"]),
    overlap=st.sampled_from([0, 1, 7, NOBS]),
)
def test_any_batches_find_the_planted_fault(
    seed, index, form, horizon, joins, cuts, spelling, overlap
):
    z = pd.DataFrame(np.random.default_rng(seed).normal(size=(NOBS, 3)), index)
    z.columns = ["broken", "gaps", "late"]
    z.iloc[ONSET:, 0] += 2.5
    z.iloc[30::3, 1] = z.iloc[:joins, 2] = np.nan
    # The late series' first batch must show its grid.
    cuts = {cut for cut in cuts if not joins - 2 < cut < joins + 20}
    data = FORMS[form](z)
    name = form if form in ("z", "violations") else "pits"
    options = {"alpha": 1e-4, "horizon": horizon, "rate": 0.05 if name == "violations" else None}
    whole = monitor(**{name: data}, **options)
    assert whole.series in ("broken", None) and index[ONSET] <= whole.alarm
    assert whole.alarms.index.dropna().tolist() == ["broken"] and whole.since <= whole.alarm

    first, *later = sorted(
        {20, *cuts, *(cut + 1 for cut in cuts), NOBS} - set(range(joins + 1, joins + 20))
    )
    watch = monitor(**{name: data[:first].dropna(axis=1, how="all")}, **options)
    for start, stop in zip([first, *later], later, strict=False):
        send(watch, data.iloc[max(start - overlap, 0) : stop], spelling)
        file = io.BytesIO()
        watch.save(file)
        watch = send(load(io.BytesIO(file.getvalue())), data.iloc[start:stop], spelling)
    assert watch.evidence.to_dict() == whole.evidence.to_dict()
    assert watch.alarms.to_dict() == whole.alarms.to_dict()
