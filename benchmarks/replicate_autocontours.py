"""Tables 1-8 and the application of Gonzalez-Rivera and Yoldas (2011)."""

from functools import partial
from pathlib import Path

import designs
import montecarlo as mc
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import dfdiag
from dfdiag.diagnostics.families import Autocontour

NAME = "replicate_autocontours"
ROWS = 5000
REPLICATIONS = {"Size": 1000, "Power": 2000, "Known": 2000}
# The truth, the options of the fitted VAR, and the order of conditioning.
DESIGNS = {
    "Size 1": (designs.size_normal, {}, None),
    "Size 2": (designs.size_t, {"dist": "t", "df": designs.DF}, None),
    "Power 1": (designs.power_1, {}, None),
    "Power 2": (designs.power_2, {}, ["y2", "y1"]),
    "Power 3": (designs.power_3, {}, None),
    "Power 2, y1 first": (designs.power_2, {}, None),
}
# For each of the paper's columns in turn: its size table, its power table, the cells of the grid.
T_Z = "test == 't' and lag == 1 and series == 'joint'"
T_Q = "test == 't' and lag == 1 and series == 'aggregate'"
J = "test == 'J' and series in ('joint', 'aggregate')"
CELLS = {1: T_Z, 2: T_Q, 3: J, 5: T_Z, 6: T_Q, 7: J}


class ExactAutocontour(Autocontour):
    """The default covariance, under a name that lets it run beside the paper's."""

    name = "exact"


def paper_tables():
    table = pd.read_csv(Path(__file__).with_name("autocontours_paper.csv"), comment="#")
    return table.assign(rates=[np.array(rates.split(), dtype=float) for rates in table["rates"]])


def variant_holdout(design):
    """Where the variants differ most: sizes at the longest P, powers at the shortest."""
    return 2000 if design.startswith("Size") else 250


def run_study(design, holdout, replications):
    truth, options, order = DESIGNS[design]
    exact = [ExactAutocontour(lags=1)] if holdout == variant_holdout(design) else []
    study = dfdiag.power_study(
        truth,
        partial(dfdiag.VARModel, trend="n", **options),
        nobs=ROWS,
        holdout=holdout,
        replications=replications,
        tests=[Autocontour(cov="sample"), *exact, "hong_li"],
        order=order,
        rng=10 * holdout + list(DESIGNS).index(design),
    )
    if study.failed:
        print(f"{design}, P={holdout}: {study.failed} replications failed and are left out.")
    return study


def known_parameters(holdout, replications):
    """The tests on two series of independent standard normal residuals."""
    return dfdiag.power_study(
        lambda rng: rng.standard_normal((holdout, 2)),
        lambda z: (z, dfdiag.Normal(np.zeros(z.shape), np.eye(2))),
        replications=replications,
        tests=["autocontour", "gacr", "hong_li"],
        rng=holdout + 9,
    )


def contour_rates(study, cells, family="autocontour"):
    grid = study[family].query(cells)
    names = [
        f"{row.level:g}"
        if row.test == "t"
        else f"J_{'z' if row.series == 'joint' else 'q'}({row.lag:g})"
        for row in grid.itertuples()
    ]
    return pd.DataFrame(
        {"column": names, "ours": 100 * grid["rejection"], "se": 100 * grid["error"]}
    )


def hong_li_rates(study, null):
    """With the paper's critical values, which are simulated without estimating anything."""
    grid = study["hong_li"]
    draws = np.vstack([null.statistics("hong_li"), null.null_draws("hong_li")])
    # The critical values at 5%, and one standard error to either side.
    step = mc.rate_error(5, len(draws))
    critical = np.percentile(draws, [95 - step, 95, 95 + step], axis=0)
    high, rate, low = 100 * (study.statistics("hong_li") > critical[:, None]).mean(axis=1)
    error = np.hypot(mc.rate_error(rate, study.replications), (high - low) / 2)
    names = [f"{row.test}({row.lag})" for row in grid.itertuples()]
    return pd.DataFrame({"column": names, "ours": rate, "se": error})


def simulations(quick):
    paper = paper_tables().query("P == 250") if quick else paper_tables()
    counts = dict.fromkeys(REPLICATIONS, 20) if quick else REPLICATIONS
    # The paper's Hong-Li tests condition Power 2 in the natural order, unlike its autocontours.
    natural = (paper["table"] == 8) & (paper["design"] == "Power 2")
    paper = paper.assign(study=paper["design"].mask(natural, "Power 2, y1 first"))
    cases = zip(paper["study"], paper["P"], strict=True)
    studies = {
        (design, P): run_study(design, P, counts[design.split()[0]])
        for design, P in dict.fromkeys(cases)
    }
    nulls = {P: known_parameters(P, counts["Known"]) for P in dict.fromkeys(paper["P"])}
    pieces = []
    for row in paper.itertuples():
        study = studies[row.study, row.P]
        if row.table in CELLS:
            rates = contour_rates(study, CELLS[row.table])
        else:
            rates = hong_li_rates(study, nulls[row.P])
        pieces.append(rates.assign(table=row.table, design=row.design, P=row.P, paper=row.rates))
    cells = pd.concat(pieces, ignore_index=True)

    sizes = cells[cells["table"] <= 3]
    judged = pd.concat(
        [
            mc.judge_sizes(sizes, counts["Size"], discrete=sizes["table"] < 3, warp_speed=True),
            # Table 4's tests are oversized by design, so it is compared with the paper's rates.
            mc.judge_powers(cells[cells["table"] == 4], counts["Size"], tolerance=3),
            mc.judge_powers(cells[cells["table"] > 4], counts["Power"]),
        ]
    ).assign(error=cells["se"])
    for number, table in judged.groupby("table"):
        mc.publish(
            mc.side_by_side(table, ["design", "P"], "column"), f"{NAME}_table{number}", quick
        )
    mc.publish(overview(judged), f"{NAME}_overview", quick)
    mc.publish(variants(studies, nulls), f"{NAME}_variants", quick)
    mc.publish(asymptotic_sizes(nulls), f"{NAME}_asymptotic", quick)


def overview(judged):
    rows = [
        {
            "table": number,
            "cells": len(table),
            "matching": (table["match"] == "yes").sum(),
            "paper, mean": table["paper"].mean(),
            "ours, mean": table["ours"].mean(),
            "largest gap": (table["ours"] - table["paper"]).abs().max(),
        }
        for number, table in judged.groupby("table")
    ]
    return pd.DataFrame(rows)


def variants(studies, nulls):
    """What the covariance, the order of the series and the critical values change."""
    rows = []
    for (design, holdout), study in studies.items():
        if holdout == variant_holdout(design):
            row = {"design": design, "P": holdout}
            for label, family in (("sample", "autocontour"), ("exact", "exact")):
                rates = contour_rates(study, f"{J} and lag == 1", family)["ours"]
                row[f"J_z(1), {label}"], row[f"J_q(1), {label}"] = rates
            row["W(5), simulated"] = hong_li_rates(study, nulls[holdout])["ours"].iloc[-1]
            row["W(5), bootstrap"] = 100 * study["hong_li"]["rejection"].iloc[-1]
            rows.append(row)
    return pd.DataFrame(rows)


def asymptotic_sizes(nulls):
    """How often the limiting distributions reject at 5% when nothing is estimated."""
    chosen = {
        "J_z(1)": ("autocontour", "test == 'J' and lag == 1"),
        "C(1)": ("gacr", "test == 'C' and lag == 1"),
        "L, level 0.5": ("gacr", "test == 'L' and lag == 5 and level == 0.5"),
        "L, level 0.99": ("gacr", "test == 'L' and lag == 5 and level == 0.99"),
    }
    rows = []
    for holdout, null in nulls.items():
        row = {"P": holdout}
        for label, (family, cells) in chosen.items():
            grid = null[family].query(f"series == 'joint' and {cells}")
            row[label] = 100 * grid["rejection_asymptotic"].item()
        row["Q(1)"], row["W(5)"] = 100 * (null.statistics("hong_li")[:, [0, -1]] > 1.645).mean(
            axis=0
        )
        rows.append(row)
    return pd.DataFrame(rows)


def application(quick):
    path = mc.reference_file("ff6_daily.csv")
    if path is None:
        return
    returns = pd.read_csv(path, index_col="date", parse_dates=True)[["growth", "value"]]
    cells = {
        "J_z": ("autocontour", "test == 'J' and series == 'joint'"),
        "J_q": ("autocontour", "test == 'J' and series == 'aggregate'"),
        "t_q, level 0.1": ("autocontour", "series == 'aggregate' and level == 0.1"),
        "t_q, level 0.95": ("autocontour", "series == 'aggregate' and level == 0.95"),
        "Hong-Li Q": ("hong_li", "test == 'Q'"),
    }
    verdicts = {
        "normal": ["about 38, rejects at all lags", "rejects", "passes", "rejects", "rejects"],
        "t": ["mild rejection", "rejects", "rejects", "rejects strongly", "rejects"],
    }
    tests = [Autocontour(lags=10, cov="sample"), "hong_li"]
    options = {"lags": 10, "reps": 19 if quick else 999, "rng": 0}
    rows = []
    for dist, df in (("normal", None), ("t", 10)):
        results = dfdiag.DCCModel(returns, trend="n", vol="gjr", dist=dist, df=df).fit(holdout=1000)
        diag = results.diagnostics(tests, **options)
        swapped = results.diagnostics(tests, order=["value", "growth"], **options)
        for (label, (family, query)), verdict in zip(cells.items(), verdicts[dist], strict=True):
            row = {"errors": dist, "statistic": label, "paper": verdict}
            for order, each in (("growth first", diag), ("value first", swapped)):
                grid = each[family].query(query)
                rejected = (grid["pvalue"] <= 0.05).sum()
                row[order] = f"{grid['statistic'].mean():.1f}, rejects at {rejected}"
            rows.append(row)
        draw_figure(diag, dist, quick)
    mc.publish(pd.DataFrame(rows), f"{NAME}_application", quick)


def draw_figure(diag, dist, quick):
    """The paper's Figures 2 to 7 for one error distribution."""
    figure = Figure(figsize=(10, 12), layout="constrained")
    contours, joint, aggregate, last = figure.subfigures(4, 1, height_ratios=[3, 2, 2, 2])
    diag.plot_autocontours(fig=contours)
    diag.plot_autocontourgram("joint", band="pointwise", fig=joint)
    diag.plot_autocontourgram("aggregate", band="pointwise", fig=aggregate)
    centre, kernel = last.subplots(1, 2)
    diag.plot_autocontourgram("aggregate", level=0.1, band="pointwise", ax=centre)
    q = diag["hong_li"].query("test == 'Q'")
    critical = np.quantile(diag.null_draws("hong_li")[:, q.index], 0.95, axis=0)
    kernel.bar(q["lag"], critical, width=1, color="0.88")
    kernel.stem(q["lag"], q["statistic"], basefmt="none")
    kernel.set(title="Hong-Li Q; shaded: up to the 5% critical value", xlabel="lag")
    if not quick:
        (mc.DOCS / "figures").mkdir(exist_ok=True)
        figure.savefig(mc.DOCS / "figures" / f"autocontours_{dist}.png", dpi=70)


if __name__ == "__main__":
    parts = {"simulations": simulations, "application": application}
    chosen = mc.options(__doc__, list(parts))
    for part in chosen.parts:
        parts[part](chosen.quick)
