"""Probabilities in long tables, and what forecasting libraries write."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dfdiag import ForecastTable
from dfdiag.exceptions import DataError, DataWarning

N = 60
DATES = pd.date_range("2020-01-04", periods=N, freq="7D")
RNG = np.random.default_rng(0)
MEAN = RNG.normal(size=N)
Y = MEAN + RNG.normal(size=N)
CUTS = np.array([-1.0, 0.0, 1.0])
SCALES = {"right": 1.0, "narrow": 0.3}
CELL = np.searchsorted(CUTS, Y)
WORDS = np.array(["low", "moderate", "high", "very high"])
LEVELS = [0.1, 0.5, 0.9]


def below(model):
    return stats.norm.cdf(CUTS, MEAN[:, None], SCALES[model])


def masses(model):
    return np.diff(below(model), prepend=0, append=1)


def long(values, **by_cell):
    parts = []
    for model in SCALES:
        x = values(model)
        rows = {"model": model, "date": DATES.repeat(x.shape[1]), "value": x.ravel()}
        parts.append(pd.DataFrame(rows | {name: np.tile(c, N) for name, c in by_cell.items()}))
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0)


def with_outcomes(frame, outcomes):
    return frame.assign(observed=frame["date"].map(pd.Series(outcomes, DATES)))


def oracle(kind, ids, flags):
    rows = {"date": DATES.repeat(len(ids)), "output_type": kind, "output_type_id": np.tile(ids, N)}
    return pd.DataFrame(rows | {"oracle_value": flags.ravel() * 1})


def layouts():
    pmf = long(masses, output_type_id=WORDS).assign(output_type="pmf")
    cdf = long(below, output_type_id=CUTS).assign(output_type="cdf")
    weeks = ["EW202001", "EW202002", "EW202003"]
    one_hot = oracle("pmf", WORDS, CELL[:, None] == np.arange(4))
    labelled = long(masses, predicted_label=WORDS).rename(columns={"value": "predicted"})
    own = pd.CategoricalDtype(list("zebu"), ordered=True)
    bins = long(masses, lower=[np.nan, *CUTS], upper=[*CUTS, np.inf])
    return {
        "pmf": (pmf, one_hot),
        "pmf with its oracle": (pmf.merge(one_hot), None),
        "pmf with labels": (pmf, pd.Series(WORDS[CELL], DATES)),
        "cdf": (cdf, oracle("cdf", CUTS, Y[:, None] <= CUTS)),
        "cdf on the thresholds": (cdf, pd.Series(np.r_[CUTS, 5][CELL], DATES)),
        "cdf of weeks": (
            long(below, output_type_id=weeks).assign(output_type="cdf"),
            oracle("cdf", weeks, Y[:, None] <= CUTS),
        ),
        "ordinal": (with_outcomes(labelled, WORDS[CELL]), None),
        "own order": (
            with_outcomes(long(masses, category=list("zebu")), own.categories[CELL]).astype(
                {"category": own}
            ),
            None,
        ),
        "numbered": (
            with_outcomes(
                long(masses, category=["2", "9", "10", "11"]), np.array([2, 9, 10, 11])[CELL]
            ),
            None,
        ),
        "bins": (with_outcomes(bins.rename(columns={"value": "prob"}), Y), None),
    }


LAYOUTS = layouts()


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_of_ordered_cells_has_the_planted_scores(name):
    frame, observed = LAYOUTS[name]
    table = ForecastTable(frame, observed)
    found = table.scores().set_index("model")
    for model in SCALES:
        p, at = masses(model), (np.arange(N), CELL)
        rps = ((below(model) - (Y[:, None] <= CUTS)) ** 2).sum(axis=1)
        assert found.loc[model, "rps"] == pytest.approx(rps.mean())
        assert found.loc[model, "brier"] == pytest.approx(((p**2).sum(1) - 2 * p[at] + 1).mean())
        assert found.loc[model, "bias"] == pytest.approx((1 - 2 * p.cumsum(1)[at] + p[at]).mean())
    assert found.loc["right", "log_score"] == pytest.approx(np.log(masses("right")[at]).mean())
    pd.testing.assert_frame_equal(table.to_frame(), frame)


def nominal():
    names = np.array(["rain", "fog", "sun", "hail"])
    return with_outcomes(long(masses, predicted_label=names), names[CELL]), None


def binary():
    frame = long(lambda model: below(model)[:, 1:2]).rename(columns={"value": "predicted"})
    return with_outcomes(frame, Y <= 0), None


@pytest.mark.parametrize("given", [*map(LAYOUTS.get, ["pmf", "cdf", "bins"]), nominal(), binary()])
def test_probabilities_are_tested_ranked_and_repaired(given):
    table = ForecastTable(*given)
    tested = table.diagnostics(by="model", reps=99, rng=0)
    assert tested["narrow"].pvalue <= 0.05
    assert "narrow" in str(tested)
    assert table.compare().table["log_score"].idxmax() == "right"
    assert table.leaderboard()["model"][0] == "right"
    new = table.recalibrate().forecasts
    again = ForecastTable(new.to_frame(), given[1])
    assert again.scores()["brier"].tolist() == pytest.approx(new.scores()["brier"].tolist())
    assert new.scores()["log_score"][0] > table.scores()["log_score"][0]


@pytest.mark.parametrize("given", [*map(LAYOUTS.get, ["pmf", "cdf", "bins"]), nominal(), binary()])
def test_an_equal_pool_has_the_mean_probabilities(given):
    frame, observed = given
    if "lower" in frame:
        # From the middle on, the last two bins are one.
        frame = frame.assign(
            upper=frame["upper"].mask((frame.date > DATES[30]) & (frame.upper == 1), np.inf)
        )
        frame = frame.assign(
            lower=frame["lower"].mask((frame.date > DATES[30]) & (frame.lower == 1), 0)
        )
        frame = frame.groupby([*frame.columns.drop("prob")], dropna=False, as_index=False).sum()
    pool = ForecastTable(frame, observed).combine("equal")
    value = next(name for name in ("value", "predicted", "prob") if name in frame)
    keys = [*frame.columns.drop(["model", value])]
    found, expected = (
        each.groupby(keys, dropna=False)[value].mean()
        for each in (pool.forecasts.to_frame(), frame)
    )
    pd.testing.assert_series_equal(found, expected)
    log_score = pool.compare().table.loc["combined", "log_score"]
    assert log_score == pytest.approx(pool.forecasts.scores()["log_score"].item())


def test_figures_of_probabilities_name_the_models_and_show_no_coverage():
    table = ForecastTable(*nominal())
    (scores,), (verdicts,) = table.plot().axes, table.diagnostics(reps=19, rng=0).plot().axes
    assert [text.get_text() for text in scores.get_legend().get_texts()] == ["narrow", "right"]
    assert len(verdicts.get_yticklabels()) == 2


def test_unordered_categories_have_no_ranked_score():
    table = ForecastTable(*nominal())
    assert "rps" not in table.scores()
    assert "No order is known" in str(table)
    expected = np.log(masses("right")[np.arange(N), CELL]).mean()
    assert table.scores()["log_score"][1] == pytest.approx(expected)


def test_an_event_is_the_last_of_two_labels():
    frame = binary()[0]
    expected = ((below("right")[:, 1] - (Y <= 0)) ** 2).mean()
    for no, yes in [(False, True), (0, 1), ("No", "Yes"), ("FALSE", "TRUE")]:
        table = ForecastTable(frame.assign(observed=np.where(frame["observed"], yes, no)))
        assert table.scores()["brier"][1] == pytest.approx(expected)
    with pytest.warns(DataWarning, match="those of 'win'"):
        table = ForecastTable(frame.assign(observed=np.where(frame["observed"], "win", "loss")))
    assert table.scores()["brier"][1] == pytest.approx(expected)
    with pytest.raises(DataError, match="Point forecasts"):
        ForecastTable(with_outcomes(frame, Y))


def test_named_events_may_share_a_date():
    p, won = below("right")[:, 1], Y <= 0
    rows = {"date": DATES[:20].repeat(3), "game": [f"g{at}" for at in range(N)], "prob": p}
    table = ForecastTable(pd.DataFrame(rows | {"outcome": won}))
    assert table.scores()["brier"].item() == pytest.approx(((p - won) ** 2).mean())
    assert "How often the outcomes happened" in table.diagnostics(reps=19, rng=0).to_html()


def test_a_category_with_no_row_has_no_probability():
    rows = {"date": [1, 1, 2, 2], "category": [1, 2, 2, 3], "prob": [0.5, 0.5, 0.33, 0.66], "y": 3}
    table = ForecastTable(pd.DataFrame(rows))
    assert table.scores(by=None)["log_score"].tolist() == pytest.approx([-np.inf, np.log(2 / 3)])
    assert "Rescaled: 1 forecast" in str(table)
    pd.testing.assert_frame_equal(table.to_frame(), pd.DataFrame(rows))


def test_output_type_chooses_among_a_hubs_rows():
    frames, oracles = (pd.concat(each) for each in zip(LAYOUTS["pmf"], LAYOUTS["cdf"], strict=True))
    first, second = (
        ForecastTable(frames, oracles),
        ForecastTable(frames, oracles, output_type="cdf"),
    )
    assert "output_type='cdf' reads those" in str(first)
    assert "thresholds" in str(second)
    assert first.scores()["rps"].tolist() == pytest.approx(second.scores()["rps"].tolist())


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("ordinal", lambda f: f.assign(predicted=100 * f["predicted"]), "percentages"),
        ("ordinal", lambda f: f[f["predicted_label"] != "low"].assign(observed="high"), "sum to 1"),
        ("ordinal", lambda f: f.replace({"observed": {"low": "lo"}}), "none of the categories"),
        ("bins", lambda f: f.assign(upper=f["upper"] - 0.1), "does not start where"),
        ("cdf", lambda f: f.assign(value=1 - f["value"]), "probability falls"),
        ("cdf", lambda f: f.assign(output_type_id=f["output_type_id"] / 2), "no row for the thre"),
        ("pmf", lambda f: f.replace("low", "lo"), "none of the categories"),
        (
            "pmf",
            lambda f: pd.concat(
                [f.assign(target="a"), f.assign(target="b", output_type_id=f.output_type_id + "!")]
            ),
            "each target's rows",
        ),
    ],
)
def test_faulty_probabilities_are_refused(name, spoil, message):
    frame, observed = LAYOUTS[name]
    with pytest.raises(DataError, match=message):
        ForecastTable(spoil(frame), observed)


def test_models_with_other_bins_are_not_ranked():
    frame = LAYOUTS["bins"][0].copy()
    frame.loc[frame["model"] == "narrow", ["lower", "upper"]] += 0.5
    for rank in (ForecastTable.compare, ForecastTable.leaderboard):
        with pytest.raises(DataError, match="different bins"):
            rank(ForecastTable(frame))


def quantiles(names, shift=0):
    return pd.DataFrame(stats.norm.ppf(LEVELS, MEAN[:, None] + shift), columns=names)


def libraries():
    def panel(names, unit, time):
        parts = {at: quantiles(names, at).set_axis(DATES) for at in (10, 20)}
        return pd.concat(parts, names=[unit, time])

    text, nested = list(map(str, LEVELS)), pd.MultiIndex.from_product([["sales"], LEVELS])
    gluon = panel(text, "item_id", "timestamp").assign(mean=0.5)
    truth = pd.DataFrame({"target": np.r_[Y + 10, Y + 20], "price": 1.5}, gluon.index)
    chronos = panel(text, "id", "timestamp").reset_index()
    sales = truth.rename(columns={"target": "sales"}).rename_axis(["id", "timestamp"])
    both = [chronos.assign(target_name=name, predictions=0.5) for name in ("sales", "cost")]
    both[1][text] += 7
    found = {
        "autogluon": (gluon, truth),
        "autogluon joined": (gluon.join(truth["target"]).reset_index(), None),
        "chronos": (both[0], sales.reset_index()),
        "chronos of two": (pd.concat(both), sales.assign(cost=sales["sales"] + 7).reset_index()),
        "sktime panel": (panel(nested, None, None), truth["target"].rename_axis([None, None])),
    }
    for mark in "_-":
        frame = panel([f"NHITS{mark}ql{level}" for level in LEVELS], "unique_id", "ds")
        found[f"NHITS{mark}ql"] = frame.assign(y=truth["target"].to_numpy()).reset_index(), None
    months, rows = pd.period_range("2000-01", periods=N, freq="M"), RNG.permutation(5 * N)[:N]
    joined = quantiles(nested).join(pd.DataFrame({("y", ""): Y}))
    two = pd.concat({0: quantiles(LEVELS), 1: quantiles(LEVELS, 7)}, axis=1)
    return found | {
        "sktime": (quantiles(nested).set_axis(months), pd.Series(Y, months)),
        "sktime joined": (joined.set_axis(months.rename("when")), None),
        "sktime of two": (two, pd.DataFrame({1: Y + 7, 0: Y})),
        "skpro": (quantiles(nested).set_axis(rows), pd.DataFrame({"sales": Y}, rows).sort_index()),
    }


@pytest.mark.parametrize(("name", "given"), libraries().items())
def test_libraries_are_read_as_they_write(name, given):
    table, q = ForecastTable(*given), quantiles(LEVELS).to_numpy()
    pinball = (Y[:, None] - q) * (LEVELS - (Y[:, None] < q) * 1)
    assert table.scores()["wis"].item() == pytest.approx(2 * pinball.mean())
    assert len(table) == given[0].shape[0] * (2 if name == "sktime of two" else 1)
    pd.testing.assert_frame_equal(table.to_frame(), given[0], check_freq=False)


def test_the_flu_hubs_categories(read_csv):
    frame, seen = (read_csv(f"flusight_2024_25_{name}.csv.gz") for name in ("pmf", "oracle"))
    on = ["target_end_date", "location", "horizon", "output_type_id"]
    happened = seen.query("output_type == 'pmf' and oracle_value == 1")[on]
    own = frame.query("model_id == 'FluSight-ensemble'")
    expected = np.log(own.merge(happened)["value"]).mean()
    table = ForecastTable(own, seen)
    assert table.scores()["log_score"].item() == pytest.approx(expected, abs=1e-3)
    assert "5 ordered categories" in str(table)


def test_the_surveys_histograms(read_csv):
    frame = read_csv("ecb_spf_hicp_1y_histograms.csv.gz")
    expected = np.log(frame.query("lower <= hicp_yoy < upper")["prob"]).mean()
    table = ForecastTable(frame, "hicp_yoy")
    assert table.scores()["log_score"].item() == pytest.approx(expected, abs=1e-3)
    assert table.diagnostics(reps=0).table["overlap"].tolist() == [4]
