import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import dfdiag
from dfdiag.diagnostics.bootstrap.execution import families_of, observe
from dfdiag.diagnostics.outside.given import read_forecasts
from dfdiag.diagnostics.results import DiagnosticResults

ROWS = 600
DIRECTED = ["moments", "stability"]
MONTHS = pd.period_range("1970-01", periods=ROWS, freq="M")
LATE = np.arange(ROWS) >= 400
STANDARD = dfdiag.Normal([0, 0], np.eye(2))


def garch(shocks, alpha, beta, gamma=0.0):
    errors, variance = shocks.copy(), 1.0
    for t, shock in enumerate(shocks):
        errors[t] = np.sqrt(variance) * shock
        slope = alpha + gamma * (shock < 0)
        variance = 1 - alpha - beta - gamma / 2 + slope * errors[t] ** 2 + beta * variance
    return errors


def mixed(z, rho):
    return rho * z[:, 0] + np.sqrt(1 - rho**2) * z[:, 1]


def unless(rows, values, z):
    return np.where(rows, values, z[:, 1])


# A fault of strength s in the second series, and words that its sentence must have for s = 1.
FAULTS = {
    ("location", "too high"): lambda z, rng, s: z[:, 1] - 0.4 * s,
    ("scale", "too wide"): lambda z, rng, s: z[:, 1] * 0.75**s,
    ("skew", "left-skewed"): lambda z, rng, s: np.sign(s) * (3 - rng.gamma(3, size=ROWS)) / 3**0.5,
    ("tails", "fatter"): lambda z, rng, s: stats.zscore(np.sign(z[:, 1]) * abs(z[:, 1]) ** 1.5**s),
    ("mean-dynamics", "lag 2"): lambda z, rng, s: lfilter([1], [1, 0, -0.4 * s], z[:, 1]),
    ("mean-dynamics", "size of the last error of fine"): lambda z, rng, s: (
        0.95 * z[:, 1] + 0.5 * s * (np.abs(np.roll(z[:, 0], 1)) - 0.8)
    ),
    ("volatility-dynamics", "volatility"): lambda z, rng, s: garch(z[:, 1], 0.35 * abs(s), 0.5),
    ("dependence", "together more"): lambda z, rng, s: mixed(z, 0.4 * s),
    ("break", "bias of faulty rose"): lambda z, rng, s: z[:, 1] + 0.7 * s * LATE,
    ("break", "spread of faulty fell"): lambda z, rng, s: z[:, 1] * 0.55 ** (s * LATE),
    ("break", "correlation of fine and faulty rose"): lambda z, rng, s: mixed(z, 0.6 * s * LATE),
    ("seasonality", "high for December"): lambda z, rng, s: (
        z[:, 1] + 1.5 * s * (MONTHS.month == 12)
    ),
    ("seasonality", "high for May"): lambda z, rng, s: z[:, 1] * 2.5 ** (s * (MONTHS.month == 5)),
    ("seasonality", "lag 12"): lambda z, rng, s: lfilter([1], [1, *[0] * 11, -0.35 * s], z[:, 1]),
    ("outlier", "2003-05"): lambda z, rng, s: unless(np.arange(ROWS) == 400, 9 * s, z),
    ("zeros", "too many"): lambda z, rng, s: unless(rng.random(ROWS) < 0.07 * abs(s), 0, z),
}


def frame(first, second):
    return pd.DataFrame({"fine": first, "faulty": second}, MONTHS)


def planted(fault, rng, strength=1.0):
    z = rng.normal(size=(ROWS, 2))
    return frame(z[:, 0], FAULTS[fault](z, rng, strength))


@pytest.fixture(scope="module")
def diagnose():
    """Forecasts that are given have the same null draws whatever the outcomes, but for zeros."""
    options = {"tests": DIRECTED, "reps": 199, "rng": 0, "n_jobs": 1}
    data = frame(*np.random.default_rng(0).normal(size=(2, ROWS)))
    run = dfdiag.evaluate(data, STANDARD, **options)._run

    def results(data):
        if (data == 0).any(axis=None):
            return dfdiag.evaluate(data, STANDARD, **{**options, "reps": 39})
        experiment = read_forecasts(data, STANDARD)
        sample, families, battery = observe(experiment, families_of(run.options), 0, True)
        parts = {"sample": sample, "families": families, "battery": battery}
        return DiagnosticResults(replace(run, experiment=experiment, **parts))

    return results


@pytest.mark.parametrize("fault", FAULTS, ids=" ".join)
def test_the_first_finding_is_the_planted_fault_in_its_series(diagnose, fault):
    first = diagnose(planted(fault, np.random.default_rng(1))).findings[0]
    assert first.cause == fault[0]
    assert "faulty" in first.series
    assert fault[1] in first.sentence
    assert first.remedy.text in first.sentence


N = r"(-?\d+(?:\.\d+)?)"
# Words that claim a direction, the numbers quoted after them, and what the claim requires.
CLAIMS = [
    (rf"too (low|high), .*: {N}% of outcomes were above", lambda w, a: (w == "low") == (a > 50)),
    (rf"too (narrow|wide): errors had {N}", lambda w, a: (w == "narrow") == (a > 1) and a != 1),
    (rf"too (narrow|wide):.* held {N}%", lambda w, a: (w == "narrow") == (a < 90) and a != 90),
    (rf"(left|right)-skewed .*skewness {N}", lambda w, a: (w == "left") == (a < 0) and a != 0),
    (
        rf"(left|right)-skewed .*hit on {N}% .*upper on {N}",
        lambda w, a, b: (w == "left") == (a > b),
    ),
    (rf"(fatter|thinner) .*kurtosis {N}", lambda w, a: (w == "fatter") == (a > 3) and a != 3),
    (rf"(fatter|thinner) .*1% was hit on {N}", lambda w, a: (w == "fatter") == (a > 1) and a != 1),
    (rf"looks (predictable|overcorrected): .*had {N}", lambda w, a: (w[0] == "p") == (a > 1)),
    (rf"together (more|less) .*correlation of {N}", lambda w, a: (w == "more") == (a > 0)),
    (rf"of \D+ (rose|fell) at [^:]+: \D+?{N}\D+?{N}", lambda w, a, b: (w == "rose") == (b > a)),
    (rf"is (high|low) for .*averaged {N}\D+?{N}", lambda w, a, b: (w == "high") == (a > b)),
    (rf"is (high|low) for .*had {N} times", lambda w, a: (w == "high") == (a > 1)),
    (rf"too (many|few) zeros .*: {N} of .*expect {N}", lambda w, a, b: (w == "many") == (a > b)),
    (rf"far (above|below) .*residual {N}", lambda w, a: (w == "above") == (a > 0)),
    (rf"(survives|not survive) without .*value {N}", lambda w, a: (w[0] == "s") == (a <= 0.05)),
]
RISING = {"too low", "too narrow", "more right-skewed", "fatter tails", "volatility clustering"}
FALLING = {"too high", "too wide", "more left-skewed", "thinner tails"}


def test_every_sentence_agrees_with_its_numbers_and_with_the_table(diagnose):
    rng, checked = np.random.default_rng(2), np.zeros(len(CLAIMS))
    for fault in [*FAULTS] * 4:
        data = planted(fault, rng, rng.choice([-1, 1]) * rng.uniform(0.5, 1.1))
        # Second faults pull the quoted numbers in different directions.
        data["fine"] = stats.zscore(np.sinh(0.6 * data["fine"] + rng.normal(0, 0.4)))
        data["fine"] = rng.normal(1, 0.08) * data["fine"] + rng.normal(0, 0.1)
        diag = diagnose(data)
        # An episode has no row, and the findings beside it are those of another table.
        if any(each.cause == "episode" for each in diag.findings):
            continue
        table = diag.table.set_index("test")
        for finding in (each for each in diag.findings if each.cause != "unexplained"):
            row = table.loc[finding.test]
            assert finding.pvalue == row["pvalue"] <= 0.05
            # A pooled fault is told of the series in which it holds.
            pooled = finding.test == "shared fault" or "all series" in row["note"]
            allowed = (*row["note"].split(", "), *["fine", "faulty"] * pooled)
            assert finding.series in (*allowed, "fine and faulty", "all series")
            if finding.phrase in RISING | FALLING and finding.test != "shared fault":
                assert (row["statistic"] > 0) == (finding.phrase in RISING), finding
            for at, (pattern, holds) in enumerate(CLAIMS):
                if found := re.search(pattern, finding.sentence):
                    assert holds(found[1], *map(float, found.groups()[1:])), finding
                    checked[at] += 1
    assert checked.all()


def test_a_break_has_its_date_and_its_levels(diagnose):
    data = planted(("break", "spread of faulty fell"), np.random.default_rng(3))
    diag = diagnose(data)
    found = diag.findings[0]
    start = MONTHS.get_loc(found.date)
    assert abs(start - 400) < 0.05 * ROWS
    sides = np.split(data["faulty"].to_numpy(), [start])
    assert [found.before, found.after] == pytest.approx([side.std() for side in sides])


@pytest.mark.parametrize("spread", [1, 1.5])
def test_an_outlier_has_its_date_and_says_whether_the_verdict_survives(diagnose, spread):
    data = planted(("outlier", "2003-05"), np.random.default_rng(4), 2) * [spread, 1]
    causes = {finding.cause: finding for finding in diagnose(data).findings}
    assert causes["outlier"].date == MONTHS[400]
    assert (causes["outlier"].pvalue_without <= 0.05) == ("scale" in causes) == (spread > 1)
    assert "tails" not in causes


def test_an_error_in_the_data_is_also_taken_out_of_the_estimates():
    survived = 0
    for y in lfilter([1], [1, -0.6], np.random.default_rng(10).normal(size=(6, 200)), axis=1):
        y[123] = 40
        diag = dfdiag.VARModel(y).fit().diagnostics("gacr", reps=19, rng=0, n_jobs=1)
        (found,) = (finding for finding in diag.findings if finding.cause == "outlier")
        assert found.date == 123
        survived += found.pvalue_without <= 0.05
    assert survived <= 2  # Of six chances of 5%, more come once in 450.


@pytest.mark.parametrize(("sign", "tail"), [(1, "lower"), (-1, "upper")])
def test_clayton_dependence_is_asymmetric_in_its_tail(sign, tail):
    rng = np.random.default_rng(5)
    u = (1 + rng.exponential(size=(1000, 2)) / rng.gamma(0.5, size=(1000, 1))) ** -0.5
    diag = dfdiag.VARModel(sign * stats.norm.ppf(u)).fit().diagnostics("moments", reps=39, rng=0)
    assert diag.findings[0].phrase == f"asymmetric dependence, {tail} tail"


COUNTS = {
    "too many zeros": lambda rng: rng.poisson(3.6, 1000) * (rng.random(1000) > 1 / 6),
    "too few zeros": lambda rng: np.maximum(rng.poisson(3, 1000), 1),
    "too narrow": lambda rng: rng.poisson(rng.gamma(3, size=1000)),
}


@pytest.mark.parametrize("phrase", COUNTS)
def test_zeros_are_told_from_overdispersion(phrase):
    y, forecast = COUNTS[phrase](np.random.default_rng(6)), stats.poisson(np.full(1000, 3.0))
    diag = dfdiag.evaluate(y, forecast, "moments", reps=39, rng=0, randomisations=1)
    assert diag.findings[0].phrase == phrase


def test_a_weak_fault_of_all_series_and_one_wrong_pair_are_named():
    rng, cov = np.random.default_rng(7), np.full((6, 6), 0.6) + 0.4 * np.eye(6)
    forecast, options = dfdiag.Normal(np.zeros(6), cov), {"reps": 59, "rng": 0}
    shared = lfilter([1], [1, -0.08], rng.multivariate_normal(np.zeros(6), cov, ROWS), axis=0)
    first = dfdiag.evaluate(shared, forecast, "moments", **options).findings[0]
    assert (first.cause, first.series) == ("mean-dynamics", "all series")
    wrong = cov.copy()
    wrong[1, 3] = wrong[3, 1] = 0.75
    y = rng.multivariate_normal(np.zeros(6), wrong, ROWS)
    first = dfdiag.evaluate(y, forecast, "moments", **options).findings[0]
    assert first.series == "y2 and y4" and "forecasts had 0.60" in first.sentence


def test_each_portfolio_gets_its_fault_or_is_cleared():
    z = np.random.default_rng(8).normal(size=(ROWS, 2))
    data = frame(z[:, 0], mixed(z, 0.5))
    hedge, single = (
        dfdiag.evaluate(data, STANDARD, ["scanning", "moments"], weights=w, reps=39, rng=0)
        for w in ([1, -1], [1, 0])
    )
    assert (hedge.findings[-1].series, hedge.findings[-1].phrase) == ("the portfolio", "too wide")
    assert "No directed test finds a fault in the portfolio." in single.notes


def test_a_model_that_passes_for_its_uncertain_estimates_is_told_so():
    y = np.random.default_rng(9).normal(size=520)
    # Off by one standard error of a mean of 20 rows, with its spread right.
    y = np.concatenate([stats.zscore(y[:20]) + 0.3, y[20:]])
    results = dfdiag.VARModel(y, lags=0).fit(holdout=500)
    diag = results.diagnostics("moments", reps=99, rng=0, n_jobs=1)
    assert diag.pvalue > 0.05 and "only because the estimates are so uncertain" in diag.verdict
    assert "too high" in diag.notes[-1] and "refit=False" in diag.notes[-1]
    sound = dfdiag.VARModel(y[20:], lags=0).fit(holdout=50).diagnostics("moments", reps=39, rng=0)
    assert "uncertain" not in sound.verdict


def test_findings_do_not_need_the_directed_tests_in_the_table():
    z = np.random.default_rng(0).normal(size=(ROWS, 2))
    diag = dfdiag.evaluate(z * [1, 1.5], STANDARD, "autocontour", reps=39, rng=0)
    assert set(diag.table["family"]) == {"autocontour"}
    assert diag.findings[0].cause == "scale"


def test_a_fault_that_no_directed_test_sees_is_unexplained():
    class Rounding:
        name = "rounding"

        def statistics(self, sample):
            return {"share": np.mean(sample.outcomes == sample.outcomes.round(3))}

    samples = np.random.default_rng(0).normal(size=(8, 200)).round(3)
    runs = (dfdiag.evaluate(y, dfdiag.Normal(0, 1), [Rounding()], reps=19, rng=0) for y in samples)
    unexplained = [run.findings[0] for run in runs if run.findings[0].cause == "unexplained"]
    assert len(unexplained) >= 4
    assert "rounding, share" in unexplained[0].sentence


def test_without_a_rejection_there_are_no_findings():
    class Steady:
        name = "steady"

        def statistics(self, sample):
            return {"one": 1.0}

    y = np.random.default_rng(0).normal(0, 2, (200, 2))
    diag = dfdiag.evaluate(y, STANDARD, [Steady()], reps=19, rng=0)
    assert diag.findings == []
    assert "does not prove the model right" in diag.verdict


@pytest.mark.parametrize(("shift", "factor", "phrase"), [(3, 1, "bias"), (0, 4, "spread")])
def test_a_gross_seasonal_fault_is_not_also_told_as_its_side_effects(
    diagnose, shift, factor, phrase
):
    rng = np.random.default_rng(5)
    for _ in range(8):
        z = rng.normal(size=(ROWS, 2))
        data = frame(z[:, 0], unless(MONTHS.month == 12, shift + factor * z[:, 1], z))
        first, *others = diagnose(data).findings
        assert first.phrase == f"a seasonal {phrase}"
        assert not {each.cause for each in others} & {"location", "scale", "dependence"}


@pytest.mark.parametrize(("slope", "shift", "cause"), [(0, 1, "break"), (0.9, 0, "mean-dynamics")])
def test_the_overlap_of_weekly_sums_is_not_taken_for_a_season(slope, shift, cause):
    y = lfilter([1], [1, -slope], np.random.default_rng(0).normal(size=ROWS)) + shift * LATE
    days = pd.Series(y, pd.bdate_range("2020", periods=ROWS))
    results = dfdiag.VARModel(days, lags=0).fit(holdout=400)
    diag = results.diagnostics("stability", horizon=5, cumulative=True, reps=39, rng=0, n_jobs=1)
    causes = [finding.cause for finding in diag.findings]
    assert cause in causes and "seasonality" not in causes


def test_years_and_weeks_are_shown_as_plain_numbers():
    weeks = pd.MultiIndex.from_product([[2001, 2002], range(1, 53)], names=["year", "week"])
    y = pd.Series(np.random.default_rng(0).normal(size=104) + 9 * (np.arange(104) >= 60), weeks)
    diag = dfdiag.evaluate(y, dfdiag.Normal(0.0, 1.0), "stability", reps=39, rng=0, n_jobs=1)
    assert diag.facts["Sample"] == "104 rows, (2001, 1) to (2002, 52)"
    assert repr(diag.findings[0].date) == "(2002, 9)"
