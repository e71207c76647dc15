"""Polanski and Stoja (2009): Tables 1-2 as rejection rates, and Tables 3-4 exactly."""

from functools import partial

import numpy as np
import pandas as pd
from montecarlo import options, publish, rate_error, reference_file
from scipy import special, stats

import dfdiag
from dfdiag.diagnostics.families import QTests

NOBS = 2500
# The paper's p-values, in thousandths. Each comes from a single sample.
TABLE_1_SCORES = ("Q", "MN", "D", "CS1", "CS2")
TABLE_1 = {
    (1, 0.6): (430, 253, 308, 321, 961),
    (1, 0.8): (72, 6, 251, 92, 545),
    (1, 1.0): (3, 2, 197, 0, 728),
    (1, 1.2): (0, 0, 128, 0, 535),
    (1, 1.4): (0, 0, 0, 0, 130),
    (1, 1.6): (0, 0, 0, 0, 94),
    (2, 0.6): (834, 242, 356, 341, 749),
    (2, 0.8): (632, 702, 481, 546, 723),
    (2, 1.0): (181, 93, 199, 132, 943),
    (2, 1.2): (17, 349, 284, 4, 204),
    (2, 1.4): (0, 432, 391, 0, 9),
    (2, 1.6): (0, 0, 432, 0, 0),
}
# By delta and score, for 2 to 10 series.
TABLE_2 = {
    1.0: {
        "Q": (25, 122, 71, 277, 423, 501, 514, 697, 329),
        "MN1": (4, 7, 233, 20, 197, 7, 21, 200, 10),
        "MN": (73, 245, 779, 92, 774, 931, 707, 435, 217),
        "D": (604, 473, 329, 749, 231, 793, 893, 583, 438),
    },
    1.2: {
        "Q": (8, 15, 65, 245, 558, 321, 195, 78, 291),
        "MN1": (0, 0, 0, 2, 10, 0, 5, 0, 7),
        "MN": (36, 65, 269, 129, 671, 727, 342, 812, 775),
        "D": (543, 139, 891, 393, 551, 173, 515, 741, 116),
    },
    1.4: {
        "Q": (0, 15, 295, 74, 39, 347, 412, 358, 60),
        "MN1": (0, 0, 0, 0, 0, 0, 0, 0, 0),
        "MN": (0, 1, 413, 708, 299, 387, 47, 551, 214),
        "D": (373, 569, 298, 905, 542, 259, 233, 972, 491),
    },
    1.6: {
        "Q": (0, 0, 0, 0, 2, 20, 139, 2, 98),
        "MN1": (0, 0, 0, 0, 0, 0, 0, 0, 0),
        "MN": (0, 0, 2, 312, 249, 551, 3, 191, 606),
        "D": (148, 631, 721, 337, 612, 638, 914, 285, 733),
    },
    1.8: {
        "Q": (0, 0, 0, 0, 0, 0, 0, 91, 37),
        "MN1": (0, 0, 0, 0, 0, 0, 0, 0, 0),
        "MN": (0, 0, 17, 64, 143, 194, 248, 124, 322),
        "D": (4, 120, 348, 573, 940, 341, 89, 777, 483),
    },
}
TABLE_3 = {
    "sp500": (0.0083, 1.1389, 0.051, 4.984, 433.5),
    "dow": (0.0147, 1.0919, -0.064, 6.004, 378.1),
    "nasdaq": (0.0128, 1.8163, 0.116, 6.614, 514.8),
}
TABLE_4 = {
    0.005: (0.881, 2.037),
    0.010: (1.361, 1.558),
    0.015: (1.962, 1.664),
    0.020: (2.562, 1.778),
    0.025: (3.163, 1.892),
}

iid_normal = partial(dfdiag.VARModel, lags=0)


def mixed_means(shift, nseries, rng):
    return rng.standard_normal((NOBS, nseries)) + shift * rng.choice([-1, 1], (NOBS, 1))


def mixed_correlations(delta, rng):
    first, other = rng.standard_normal((2, NOBS))
    rho = delta / 2 * rng.choice([-1, 1], NOBS)
    return np.column_stack([first, rho * first + np.sqrt(1 - rho**2) * other])


class ComponentScores:
    """Table 2's tests. Its Q-score is on the principal components, so it is a product."""

    name = "components"

    def statistics(self, sample):
        z = sample.z("mn", coordinates="raw")
        sd = np.sqrt(np.linalg.eigvalsh(sample.predictive.covariances()[0])[::-1])
        largest = (z * sd).max(axis=1, keepdims=True)
        q = special.ndtri_exp(special.log_ndtr(largest / sd).sum(axis=1))
        scores = {"Q": q, "MN1": z[:, 0], "MN": z.ravel(), "D": sample.z("stacked")}
        return {name: dfdiag.stats.pearson(z=values).statistic for name, values in scores.items()}


def cell(thousandths, statistics, score, nseries):
    """'paper's p-value / our rejection rate (error)', * if it is outside all our p-values."""
    bins = NOBS // 10 * (nseries if score in ("MN", "D") else 1)
    pvalues, paper = stats.chi2.sf(statistics, bins - 1), thousandths / 1000
    rate = 100 * np.mean(pvalues <= 0.05)
    inside = pvalues.min() - 0.0005 <= paper <= pvalues.max() + 0.0005
    return f"{paper:.3f} / {rate:.0f} ({rate_error(rate, len(pvalues)):.1f})" + " *" * (not inside)


def study(truth, test, replications, seed):
    return dfdiag.power_study(
        truth, iid_normal, tests=[test], replications=replications, rng=seed, n_jobs=1
    )


def table_1(quick):
    rows = []
    for seed, ((mixture, delta), paper) in enumerate(TABLE_1.items()):
        truths = {1: partial(mixed_means, delta, 2), 2: partial(mixed_correlations, delta)}
        result = study(truths[mixture], QTests("principal-raw"), 5 if quick else 500, seed)
        grid = pd.MultiIndex.from_frame(result["q"][["test", "score"]])
        pearson = pd.DataFrame(result.statistics("q"), columns=grid)["Pearson"]
        cells = {
            name: cell(pvalue, pearson[name], name, 2)
            for name, pvalue in zip(TABLE_1_SCORES, paper, strict=True)
        }
        rows.append({"mixture": mixture, "delta": delta, **cells})
    publish(pd.DataFrame(rows), "replicate_q_table1", quick)


def table_2(quick):
    rows = []
    for delta, paper in TABLE_2.items():
        for nseries in (2, 10) if quick else range(2, 11):
            truth = partial(mixed_means, delta / np.sqrt(nseries), nseries)
            result = study(truth, ComponentScores(), 5 if quick else 500, 100 + len(rows))
            columns = zip(
                result["components"]["test"], result.statistics("components").T, strict=True
            )
            cells = {
                name: cell(paper[name][nseries - 2], values, name, nseries)
                for name, values in columns
            }
            rows.append({"delta": delta, "series": nseries, **cells})
    publish(pd.DataFrame(rows), "replicate_q_table2", quick)


def indices(quick):
    path = reference_file("us_indices.csv")
    if path is None:
        return
    returns = 100 * np.log(pd.read_csv(path, index_col="date")).diff().dropna()
    table = {"statistic": ["mean", "standard deviation", "skewness", "kurtosis", "Pearson"]}
    for name, y in returns.items():
        chi2 = dfdiag.stats.pearson(z=(y - y.mean()) / y.std()).statistic
        ours = (y.mean(), y.std(), stats.skew(y), stats.kurtosis(y, fisher=False), chi2)
        pairs = zip(TABLE_3[name], ours, (4, 4, 3, 3, 1), strict=True)
        table[name] = [f"{paper} / {value:.{digits}f}" for paper, value, digits in pairs]
    publish(pd.DataFrame(table), "replicate_q_table3", quick)

    scores, rows = iid_normal(returns).fit().pit("q", coordinates="raw"), []
    for alpha, (percent, t) in TABLE_4.items():
        rate = (scores < alpha).mean()
        ours = (rate - alpha) / np.sqrt(rate * (1 - rate) / len(scores))
        rows.append(
            {
                "level, %": 100 * alpha,
                "days": (scores < alpha).sum(),
                "% of days": f"{percent} / {100 * rate:.3f}",
                "t": f"{t} / {ours:.3f}",
            }
        )
    publish(pd.DataFrame(rows), "replicate_q_table4", quick)


if __name__ == "__main__":
    parts = {"table1": table_1, "table2": table_2, "indices": indices}
    chosen = options(__doc__, list(parts))
    for part in chosen.parts:
        parts[part](chosen.quick)
