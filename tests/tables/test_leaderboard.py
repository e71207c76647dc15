import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from dfdiag import ForecastTable
from dfdiag.exceptions import DataError, OptionError
from dfdiag.stats.score_differences import critical_value
from dfdiag.tables.skill import margin, relative_skills

TASK = ["target_end_date", "horizon", "location"]
SCALES = {"right": 1.0, "narrow": 0.3, "wide": 3.0, "late": 1.5}


def literal_skills(frame):
    miss = frame["observed"] - frame["value"]
    frame = frame.assign(loss=miss * (frame["output_type_id"] - (miss < 0)))
    teams, skills = dict(list(frame.groupby("model_id"))), {}
    for name, own in teams.items():
        ratios = []
        for other in teams.values():
            both = own.merge(other, on=[*TASK, "output_type_id"])
            means = both.groupby(TASK)[["loss_x", "loss_y"]].mean().mean()
            ratios += [means["loss_x"] / means["loss_y"]] if len(both) else []
        skills[name] = stats.gmean(ratios)
    return pd.Series(skills)


def skills(frame, *args):
    return ForecastTable(frame).leaderboard(*args).set_index("model")


@pytest.fixture(scope="module")
def frame(hub):
    return hub(origins=24, scales=SCALES)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), joins=st.integers(0, 14), holes=st.sampled_from([0, 0.2]))
def test_skill_is_that_of_the_literal_formula_whatever_is_missing(frame, seed, joins, holes):
    team, date = frame["model_id"], pd.factorize(frame["reference_date"])[0]
    gone = (team == "late") & (date < joins) | (team == "wide") & (frame["location"] == "US")
    gone |= (team == "narrow") & frame["output_type_id"].isin([0.25, 0.75])
    gone |= np.random.default_rng(seed).random(len(frame)) < holes
    frame = frame[~gone].sample(frac=1, random_state=seed)
    expected = literal_skills(frame).sort_values()
    board, based = skills(frame), skills(frame, "wide")
    assert list(board.index) == list(expected.index)
    np.testing.assert_allclose(board["relative_skill"], expected)
    np.testing.assert_allclose(based["relative_skill"], expected / expected["wide"])
    assert (board["low"] < board["relative_skill"]).all()
    assert (board["high"] > board["relative_skill"]).all()
    assert based.loc["wide", ["low", "high"]].tolist() == [1, 1]
    counts = frame.drop_duplicates(["model_id", *TASK])["model_id"].value_counts()
    assert board["forecasts"].to_dict() == counts.to_dict()
    assert holes or board.loc["narrow", "note"] == "gives 3 levels"
    assert np.isnan(board.loc["narrow", "coverage_50"])


def test_the_european_hub_has_the_literal_skills(read_csv):
    board = skills(read_csv("euro_hub_quantiles.csv.gz"))
    assert board.index[[0, -1]].tolist() == ["UMass-MechBayes", "EuroCOVIDhub-baseline"]
    long = read_csv("euro_hub_quantiles.csv.gz").dropna(subset="model")
    names = {"model": "model_id", "predicted": "value", "quantile_level": "output_type_id"}
    long = long.rename(columns=names).assign(location=long["location"] + long["target_type"])
    np.testing.assert_allclose(board["relative_skill"], literal_skills(long).sort_values())


def test_the_jackknife_is_that_of_leaving_each_date_out():
    rng, date = np.random.default_rng(0), np.arange(24) // 3
    scores = np.where(rng.random((1, 24, 4)) < 0.3, np.nan, rng.exponential(size=(1, 24, 4)))
    scores[0, 3:, 3] = np.nan
    version = np.zeros((24, 4), int)
    found = relative_skills(scores, version, date)
    for at in range(8):
        kept = date != at
        without = relative_skills(scores[:, kept], version[kept], date[kept]).logs
        np.testing.assert_allclose(found.changes[at], without - found.logs, atol=1e-12)


def test_intervals_hold_when_scores_depend_over_dates_and_places():
    rng, date, held = np.random.default_rng(0), np.arange(40).repeat(5), []
    for _ in range(400):
        shocks = rng.normal(size=(42, 1, 2)) + rng.normal(size=(42, 5, 2))
        scores = np.abs(shocks[2:] + shocks[1:-1] + shocks[:-2]).reshape(1, -1, 2) * [1, 4]
        found = relative_skills(scores, np.zeros((200, 2), int), date)
        held.append(abs(found.logs[1] - np.log(2)) < margin(found.changes[:, 1], found.dates[1], 3))
    assert abs(np.mean(held) - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 400)


def test_the_critical_value_without_lags_is_students():
    assert critical_value(12, 0, 1) == pytest.approx(
        stats.t.isf(0.025, 11) * (12 / 11) ** 0.5, 1e-4
    )


def test_copies_of_a_place_do_not_narrow_the_intervals(frame):
    one = frame[frame["location"] == "US"]
    many = pd.concat([one.assign(location=name) for name in "ABCD"])
    np.testing.assert_allclose(skills(many)[["low", "high"]], skills(one)[["low", "high"]])


def test_a_model_that_shares_too_little_is_marked_and_last(frame):
    right = frame[frame["model_id"] == "right"]
    brief = right[right["reference_date"] == right["reference_date"].max()]
    others = [
        brief.assign(model_id="brief", value=brief["observed"] + brief["output_type_id"] / 9),
        right.assign(model_id="elsewhere", location="X" + right["location"]),
        *(
            right.query("horizon == 0").assign(model_id=x, location="Y" + right["location"])
            for x in "pq"
        ),
        right.assign(model_id="levels", output_type_id=right["output_type_id"] + 0.01),
    ]
    table = ForecastTable(pd.concat([frame, *others]))
    board = table.leaderboard().set_index("model")
    assert set(board.index[:4]) == set(SCALES)
    assert board[["relative_skill", "low", "high"]][4:].isna().all(axis=None)
    assert board["note"][4:].str.removeprefix("not ranked: shares ").to_dict() == {
        "brief": "9 forecasts, of 1 date",
        "elsewhere": "no forecast",
        "levels": "no level",
        **dict.fromkeys("pq", "nothing with the ranked models"),
    }
    assert table.leaderboard("brief")["note"].str.startswith("not ranked").all()
    assert len(table.plot_leaderboard().axes) == 2


def test_few_dates_give_ranks_and_no_intervals(hub):
    board = skills(hub(origins=3))
    assert board["relative_skill"].notna().all()
    assert board["low"].isna().all()
    assert set(board["note"]) == {"too few dates for an interval"}


def test_each_group_is_ranked_as_if_alone(frame):
    table = ForecastTable(frame.query("model_id != 'wide' or location != 'US'"))
    board = table.leaderboard("wide", by="location")
    own = board[board["location"] == "02"].drop(columns="location").reset_index(drop=True)
    pd.testing.assert_frame_equal(own, table.select(location="02").leaderboard("wide"))
    assert set(board.query("location == 'US'")["note"]) == {"not ranked: the baseline is absent"}


def test_densities_are_ranked_by_the_crps_and_a_perfect_model_spoils_nothing(frame):
    rows = {"date": range(50), "y": np.random.default_rng(0).normal(size=50), "mean": 0}
    table = ForecastTable(pd.concat([pd.DataFrame({**rows, "model": s, "sd": s}) for s in (1, 3)]))
    crps = table.scores()["crps"]
    assert table.leaderboard(3)["relative_skill"][0] == pytest.approx(crps[0] / crps[1])
    oracle = frame.query("model_id == 'right'").assign(model_id="oracle", value=frame["observed"])
    board = skills(pd.concat([frame, oracle]))["relative_skill"]
    np.testing.assert_allclose(board, [0, *skills(frame)["relative_skill"]])


def test_mistakes_are_named(frame):
    table = ForecastTable(frame)
    with pytest.raises(OptionError, match="baseline='naive' is not among"):
        table.leaderboard("naive")
    with pytest.raises(OptionError, match="leave them out of by="):
        table.leaderboard(by="model_id")
    with pytest.raises(DataError, match="different outcomes"):
        skills(frame.assign(observed=frame["observed"] + (frame["model_id"] == "wide")))


def test_the_page_leads_with_the_leaderboard_and_says_how_each_model_is_off(hub):
    frame = hub(scales={"right": 1, "<b>$narrow": 0.3, "wide": 4}, horizons=(0,))
    table = ForecastTable(frame)
    page = table.to_html(baseline="wide", reps=99)
    skill = table.leaderboard("wide")["relative_skill"][0]
    order = [
        f"right ranks first, with {skill:.2f} times the WIS of wide",
        "2 of 3 groups rejected",
        ">Relative skill<",
        ">adj. p<",
        "<img",
    ]
    assert sorted(order, key=page.index) == order
    assert "&lt;b&gt;$narrow, horizon 0: " in page
    assert "wide, horizon 0: " in page
    assert "<b>$" not in page


def test_probabilities_are_ranked_by_the_brier_score():
    rng = np.random.default_rng(0)
    p = rng.random(60)
    y = (rng.random(60) < p).astype(int)
    rows = {"date": range(60), "observed": y}
    parts = [
        pd.DataFrame({**rows, "model": name, "probability": x})
        for name, x in (("a", p), ("b", 0.5))
    ]
    table = ForecastTable(pd.concat(parts))
    assert table.leaderboard("b")["relative_skill"][0] == pytest.approx(
        np.mean((p - y) ** 2) / 0.25
    )
    assert len(table.plot_leaderboard().axes) == 1
    with pytest.raises(OptionError, match="needs quantiles or draws"):
        table.transform("scaled")
