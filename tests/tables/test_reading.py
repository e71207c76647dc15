import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dfdiag import ForecastTable
from dfdiag.exceptions import DataError, DataWarning, OptionError

SCORINGUTILS = {
    "model_id": "model",
    "reference_date": "forecast_date",
    "output_type_id": "quantile_level",
    "value": "predicted",
}
FOREIGN = {
    "model": "team",
    "origin": "made",
    "date": "for",
    "unit": "place",
    "level": "tau",
    "value": "q",
    "observed": "truth",
}


@pytest.fixture(scope="module")
def frame(hub):
    return hub(origins=12)


def outcomes(frame):
    return frame[["target_end_date", "location", "observed"]].drop_duplicates()


def foreign(frame):
    names = ["team", "made", "for", "place", "tau", "q", "truth"]
    return frame.drop(columns=["horizon", "output_type"]).set_axis(names, axis=1)


def by_level(frame):
    keys = [name for name in frame if name not in ("output_type", "output_type_id", "value")]
    return frame.pivot(index=keys, columns="output_type_id", values="value")


def overlaps(table, by="horizon"):
    return table.diagnostics(by, reps=0).table["overlap"].tolist()


def through_csv(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv(**options)))


LAYOUTS = {
    "shuffled csv": lambda f: ForecastTable(through_csv(f.sample(frac=1, random_state=0))),
    "categories": lambda f: ForecastTable(f.astype({c: "category" for c in f.columns[:6]})),
    "indexed": lambda f: ForecastTable(f.set_index(["model_id", "target_end_date"])),
    "descriptive columns": lambda f: ForecastTable(
        f.assign(name=f["location"] + "!", size=f["location"].str.len(), row=range(len(f)))
    ),
    "scoringutils": lambda f: ForecastTable(
        f.drop(columns="output_type").rename(columns=SCORINGUTILS)
    ),
    "separate outcomes": lambda f: ForecastTable(
        f.drop(columns="observed"),
        through_csv(outcomes(f).rename(columns={"target_end_date": "date", "observed": "value"})),
    ),
    "wide outcomes": lambda f: ForecastTable(
        f.drop(columns="observed"),
        outcomes(f).pivot(index="target_end_date", columns="location", values="observed"),
    ),
    "no target date": lambda f: ForecastTable(
        f.drop(columns=["target_end_date", "observed"]), outcomes(f)
    ),
    "no origin": lambda f: ForecastTable(f.drop(columns="reference_date")),
    "roles": lambda f: ForecastTable(foreign(f), columns=FOREIGN),
    "renames": lambda f: ForecastTable(foreign(f), columns={v: k for k, v in FOREIGN.items()}),
    "a column a level": lambda f: ForecastTable(
        by_level(f), columns={"quantiles": {level: level for level in f["output_type_id"]}}
    ),
    "zoned": lambda f: ForecastTable(
        f.assign(**{c: f[c].dt.tz_localize("Europe/Paris") for c in f.filter(like="date")})
    ),
    "numbered weeks": lambda f: ForecastTable(
        f.assign(**{c: f[c].dt.day_of_year // 7 for c in f.filter(like="date")})
    ),
    "polars": lambda f: ForecastTable(
        pytest.importorskip("polars")
        .read_csv(f.to_csv().encode(), infer_schema_length=None)
        .drop("")
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_forecasts(frame, layout):
    table, by = LAYOUTS[layout](frame), ["model", "horizon"]
    found, expected = table.scores(by), ForecastTable(frame).scores(by)
    assert found["model"].tolist() == expected["model"].tolist()
    assert_allclose(found.iloc[:, 1:].astype(float), expected.iloc[:, 1:])
    assert overlaps(table) == [1, 2, 3]
    assert "3 series" in str(table)


def test_statsforecasts_intervals_are_quantiles_of_each_model(frame):
    wide = by_level(frame).droplevel("horizon").drop(columns=0.5).unstack("model_id")
    sides = {0.05: "lo-90", 0.25: "lo-50", 0.75: "hi-50", 0.95: "hi-90"}
    wide.columns = [f"{model}-{sides[level]}" for level, model in wide.columns]
    cv = wide.rename_axis(["cutoff", "ds", "unique_id", "y"]).reset_index()
    cv = cv.assign(cutoff=cv["cutoff"] - pd.Timedelta(days=7), right=0.5, narrow=0.5, Point=0.5)
    table, expected = ForecastTable(cv), ForecastTable(frame[frame["output_type_id"] != 0.5])
    pd.testing.assert_frame_equal(table.scores(), expected.scores())
    assert table.scores("horizon")["horizon"].tolist() == overlaps(table) == [1, 2, 3]
    assert "statsforecast" in str(table) and "no intervals: 'Point'" in str(table)


@pytest.mark.parametrize("freq", ["7D", "B", "MS", "QS", "h"])
@pytest.mark.parametrize(
    ("every", "expected"), [(1, [1, 2, 3, 4]), (2, [1, 1, 2, 2]), (4, [1] * 4)]
)
def test_overlap_comes_from_the_dates(hub, freq, every, expected):
    frame = hub(8, every, {"a": 1}, (0, 1, 2, 3), freq).drop(columns="horizon")
    table = ForecastTable(frame.rename(columns={"reference_date": "origin"}))
    assert overlaps(table) == expected and overlaps(table, []) == expected[-1:]
    assert table.scores("horizon")["horizon"].tolist() == [0, 1, 2, 3]


def test_what_the_forecaster_knew(frame):
    later = frame[frame["horizon"] > 0]
    renamed = later.rename(columns={"reference_date": "origin_date"})
    assert overlaps(ForecastTable(later)) == overlaps(ForecastTable(renamed, delay=1)) == [2, 3]
    assert overlaps(ForecastTable(renamed)) == overlaps(ForecastTable(later, delay=0)) == [1, 2]
    assert overlaps(ForecastTable(renamed, delay=2)) == [3, 4]


def test_codes_match_however_read_csv_typed_them(frame):
    states = through_csv(frame[frame["location"] != "US"].drop(columns="observed"), index=False)
    assert states["location"].dtype.kind == "i"
    table = ForecastTable(states, outcomes(frame))
    expected = ForecastTable(frame).select(location=["01", "02"])
    pd.testing.assert_frame_equal(table.scores(), expected.scores())


def test_what_is_left_out_is_counted(frame):
    gappy = frame.copy()
    gappy.loc[0, "value"], gappy.loc[5:9, "observed"] = np.nan, np.nan
    mean = frame[:2].assign(output_type="mean", output_type_id=np.nan, model_id="point")
    text = " ".join(str(ForecastTable(pd.concat([gappy, mean]))).split())
    for words in ("2 mean rows", "1 row with no forecast", "1 forecast with no outcome", "'point'"):
        assert words in text
    assert "1 in all are absent" in text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: pd.concat([f, f[7:8]]), r"(?s)repeated.* 2 rows.*2020-01-11"),
        (lambda f: pd.concat([f, f[7:8]]).assign(n=range(len(f) + 1)), "repeated"),
        (lambda f: f.assign(value=f["value"].mask(f.index == 8, -99)), r"(?s)cross.*1 row.*-99"),
        (lambda f: f.assign(value=f["value"].mask(f.index == 4, np.inf)), "infinite"),
        (lambda f: f.assign(output_type_id=100 * f["output_type_id"]), "percentages"),
        (lambda f: f.assign(observed=f["value"]), "differs within a forecast"),
        (lambda f: f.assign(observed=np.nan), "No forecast has an outcome"),
        (lambda f: f.drop(columns="observed"), "observed="),
        (lambda f: f.drop(columns="value"), "columns="),
        (lambda f: f.drop(columns=["horizon", "target_end_date"]), "date that is forecast"),
        (lambda f: f[:0], "no rows"),
        (lambda f: f.drop(columns="horizon").rename(columns={"reference_date": "at"}), "a time"),
        (lambda f: f.drop(columns="reference_date").rename(columns={"horizon": "k"}), "a time"),
        (lambda f: f.drop(columns="target_end_date").assign(year=2020, week=1), "split"),
    ],
)
def test_bad_tables_are_refused(frame, change, message):
    with pytest.raises(DataError, match=message):
        ForecastTable(change(frame))


def test_outcomes_must_belong_to_one_forecast_each(frame):
    forecasts, observed = frame.drop(columns="observed"), outcomes(frame)
    with pytest.raises(DataError, match="several values"):
        ForecastTable(forecasts, pd.concat([observed, observed[:1].assign(observed=9.0)]))
    with pytest.warns(DataWarning, match="no column 'location'"):
        ForecastTable(
            forecasts, observed.drop_duplicates("target_end_date").drop(columns="location")
        )


@pytest.mark.parametrize(
    "options",
    [{"columns": {"when": "horizon2"}}, {"columns": {"date": "x"}}, {"output_type": "sample"}],
)
def test_bad_options_are_refused(frame, options):
    with pytest.raises(OptionError):
        ForecastTable(frame, **options)


def test_levels_in_single_precision_are_the_same_levels(hub):
    frame = hub(origins=12)
    levels = frame["output_type_id"]
    mixed = frame.assign(
        output_type_id=levels.where(frame["model_id"] == "right", levels.astype("float32"))
    )
    pd.testing.assert_frame_equal(ForecastTable(mixed).scores(), ForecastTable(frame).scores())


def test_codes_that_differ_by_leading_zeros_stay_apart(hub):
    frame = hub(origins=12).replace({"location": {"02": "1"}})
    observed = frame[["target_end_date", "location", "observed"]].drop_duplicates()
    table = ForecastTable(frame.drop(columns="observed"), observed.query("location != '01'"))
    assert table.scores(by="location")["location"].tolist() == ["1", "US"]
    assert "no outcome at all for location '01'" in str(table)
    assert 3 * len(ForecastTable(frame).select(location="1")) == len(ForecastTable(frame))


def test_a_column_for_each_unit_may_be_named_like_an_outcome(hub):
    frame = hub(origins=12).replace({"location": {"02": "y"}})
    observed = frame.pivot_table("observed", "target_end_date", "location")
    table = ForecastTable(frame.drop(columns="observed"), observed)
    assert_allclose(table.scores()["wis"], ForecastTable(frame).scores()["wis"])


def test_missing_values_left_as_text(hub):
    frame = hub(origins=12)
    text = frame.astype({"horizon": str, "value": str, "output_type_id": str})
    empty = text.iloc[:1].assign(horizon="NA", value="NA", output_type_id="NA")
    found = ForecastTable(pd.concat([empty, text])).scores(by="horizon")
    assert found["horizon"].tolist() == [0, 1, 2]
    assert_allclose(found["wis"], ForecastTable(frame).scores(by="horizon")["wis"])


def test_a_group_is_found_by_its_code_in_the_file(hub):
    frame = hub(origins=12).replace({"location": {"US": "06"}}).astype({"location": int})
    diag = ForecastTable(frame).diagnostics(by="location", reps=0)
    assert diag["06"] is diag[6]


def test_two_columns_at_one_level_are_refused():
    frame = pd.DataFrame({"date": range(9), "y": 0.0, "a": -1.0, "b": 1.0})
    with pytest.raises(DataError, match="same level"):
        ForecastTable(frame, columns={"quantiles": {"a": 0.1, "b": 0.1}})


def test_weights_of_draws_are_not_ignored_in_silence():
    draws = {"sample": [0, 1], "value": [-1.0, 1.0], "weight": [0.9, 0.1]}
    with pytest.warns(DataWarning, match="count equally"):
        ForecastTable(pd.DataFrame({"date": 1, "y": 0.0, **draws}))


@pytest.mark.parametrize(
    ("saved", "option"), [({"sep": ";"}, "sep="), ({"header": False}, "header=")]
)
def test_a_misread_file_gets_its_option(saved, option):
    frame = pd.DataFrame({"date": pd.date_range("2020", periods=9), "mean": 0.5, "sd": 2, "y": 1})
    with pytest.raises(DataError, match=option):
        ForecastTable(through_csv(frame, index=False, **saved))


@pytest.mark.parametrize("column", ["model_id", "location"])
@pytest.mark.parametrize("slip", [str.swapcase, " {} ".format, "{}\xa0".format])
def test_labels_that_differ_only_in_case_or_spacing_are_named(frame, column, slip):
    typed = frame.assign(**{column: "x" + frame[column].astype(str)})
    typed.loc[typed.index[0], column] = label = slip(typed[column].iloc[0])
    with pytest.warns(DataWarning, match="differ only in case or spacing") as caught:
        assert "spell them alike" in " ".join(str(ForecastTable(typed)).split())
    assert repr(label) in str(caught[0].message)
