"""Size, power and repair for events, categories and histograms."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from montecarlo import options, publish, rate_error
from scipy import stats
from scipy.special import expit, ndtr, softmax

import dfdiag
from dfdiag import Categorical, Histogram, scores
from dfdiag.diagnostics.bootstrap.choice import row_weights
from dfdiag.diagnostics.bootstrap.pvalues import adjusted_pvalues

EDGES = np.array([-np.inf, -2, -1, -0.5, 0, 0.5, 1, 2, np.inf])
REPS = 499
# The kind, the dates, the forecasts on each, and the horizon.
DESIGNS = (
    *((kind, 100, 1, 1) for kind in ("events", "1% events", "3 classes", "histogram")),
    *((kind, 10_000, 1, 1) for kind in ("events", "1% events")),
    *((kind, 50, 10, 1) for kind in ("events", "1% events")),
    *((kind, 200, 1, 4) for kind in ("events", "histogram")),
)


def forecasts_of(kind, mean):
    """Right forecasts, and the outcome that a standard normal error gives."""
    if kind == "histogram":
        return Histogram(np.diff(ndtr(EDGES - mean[:, None])), EDGES)
    if kind == "3 classes":
        return Categorical(softmax(np.column_stack([mean, 0 * mean, -mean]), axis=1), ordered=False)
    return Categorical(expit(0.7 * mean - 4.85 if kind == "1% events" else 1.5 * mean))


def right(rng, kind, dates, units=1, horizon=1):
    """Units have a correlation of a half, and errors are sums over the horizon."""

    def shocks(span):
        common = rng.normal(size=(dates + span - 1, 1))
        x = (common + rng.normal(size=(len(common), units))) / 2**0.5
        return np.lib.stride_tricks.sliding_window_view(x, span, 0).sum(axis=2).ravel() / span**0.5

    forecasts = forecasts_of(kind, shocks(2 * horizon))
    y = forecasts.outcomes_at(ndtr(shocks(horizon))[:, None])[:, 0]
    return pd.Series(y, pd.date_range("2000", periods=dates).repeat(units)), forecasts


def size(rng, design, replications):
    """The warp-speed method: each data set gives one draw to the null that judges them all."""
    data, draws = [], []
    for _ in range(replications):
        y, forecasts = right(rng, *design)
        diag = dfdiag.evaluate(y, forecasts, horizon=design[-1], reps=0, rng=rng)
        run = diag._run
        battery, noise = run.battery, run.sample.noise.child("draw", 0)
        both = battery.observed, battery.vector(run.experiment.draw(noise))
        observed, drawn = (battery.magnitudes(each, battery.headline) for each in both)
        data.append(observed)
        draws.append(drawn)
    weights = row_weights(run.families, battery.headline_slots([f.name for f in run.families]))
    return 100 * np.mean(
        [adjusted_pvalues(x, np.array(draws), weights).min() <= 0.05 for x in data]
    )


def exact_size(rng, design, replications):
    """Independent rows: fresh outcomes of the same forecasts, against one set of draws."""
    y, forecasts = right(rng, *design)
    diag = dfdiag.evaluate(y, forecasts, reps=replications, rng=rng, n_jobs=1)
    return 100 * np.mean([verdict(diag, y) <= 0.05 for y in fresh(rng, forecasts, replications)])


def fresh(rng, truth, count):
    return (truth.outcomes_at(rng.random((len(truth), 1))) for _ in range(count))


def verdict(diag, y):
    """The overall p-value of other outcomes. One-step draws do not depend on the outcomes."""
    run, battery = diag._run, diag._battery
    found = battery.vector(run.experiment.with_outcomes(y, run.sample.noise))
    weights = row_weights(run.families, battery.headline_slots([f.name for f in run.families]))
    both = (battery.magnitudes(each, battery.headline) for each in (found, run.draws))
    return adjusted_pvalues(*both, weights).min()


def power(rng, centre, sd, slope, replications, repairs):
    odds = rng.normal(centre, sd, 2000)
    truth, wrong = Categorical(expit(odds)), Categorical(expit(slope * odds))
    outcomes = list(fresh(rng, truth, replications))
    diag = dfdiag.evaluate(outcomes[0], wrong, reps=REPS, rng=rng, n_jobs=1)
    design = sm.add_constant(slope * odds)
    fits = (sm.Logit(y, design).fit(disp=0) for y in outcomes)
    logistic = [abs(fit.params[1] - 1) > stats.norm.isf(0.025) * fit.bse[1] for fit in fits]
    some = outcomes[:repairs]
    found = [dfdiag.evaluate(y, wrong, reps=39, rng=rng, n_jobs=1).findings for y in some]
    wanted = "overconfident" if slope > 1 else "underconfident"
    lost = sum((scores.log_score(y, truth) - scores.log_score(y, wrong)).sum() for y in some)
    return {
        "log odds": f"N({centre}, {sd}²)",
        "factor": slope,
        "logistic slope test": 100 * np.mean(logistic),
        "overall test": 100 * np.mean([verdict(diag, y) <= 0.05 for y in outcomes]),
        "named first": 100 * np.mean([each[0].phrase == wanted for each in found if each] or 0),
        "recovered": 100 * sum(dfdiag.recalibrate(y, wrong).gain for y in some) / lost,
    }


if __name__ == "__main__":
    chosen = options(__doc__, ("size", "power"))
    quick = chosen.quick
    if "size" in chosen.parts:
        rng, rows = np.random.default_rng(0), []
        for design in DESIGNS[::6] if quick else DESIGNS:
            count = 20 if quick else 400 if design[2:] == (1, 1) else 250
            measure = exact_size if design[2:] == (1, 1) else size
            error = rate_error(5.0, count, warp_speed=True)
            rows.append((*design, measure(rng, design, count), error))
        columns = ["forecasts", "dates", "a date", "horizon", "rejected", "error"]
        publish(pd.DataFrame(rows, columns=columns), "probabilities_size", quick)
    if "power" in chosen.parts:
        rng = np.random.default_rng(0)
        designs = ((0, 1),) if quick else ((0, 1), (0, 1.5), (-1.5, 1))
        counts = (10, 1) if quick else (150, 20)
        rows = [power(rng, *each, slope, *counts) for each in designs for slope in (1.3, 0.75)]
        publish(pd.DataFrame(rows), "probabilities_power", quick, decimals=2)
