"""The demo: ``python -m dfdiag [dcc|var|counts] [report.html]``."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import dfdiag
from dfdiag import datasets


def _dcc() -> dict[str, Any]:
    returns = datasets.equity_returns()
    return {
        dist: dfdiag.DCCModel(returns, vol="gjr", dist=dist).fit(holdout=1000)
        for dist in ("normal", "t")
    }


def _var() -> dict[str, Any]:
    growth = datasets.macro()
    return {dist: dfdiag.VARModel(growth, lags=2, dist=dist).fit() for dist in ("normal", "t")}


def _counts() -> dict[str, Any]:
    volume = datasets.trading_volume().loc["2012":]
    return {
        family: dfdiag.CountCopulaModel(volume, family=family).fit(holdout=500)
        for family in ("poisson", "negbin")
    }


DEMOS: dict[str, Callable[[], dict[str, Any]]] = {"dcc": _dcc, "var": _var, "counts": _counts}


def main(arguments: Sequence[str] | None = None) -> None:
    """Fit two rival models to example data, and print their diagnostics and a comparison."""
    options = _parse(arguments)
    fitted, diagnosed = DEMOS[options.demo](), {}
    for name, results in fitted.items():
        print(results.summary(), end="\n\n", flush=True)
        diagnosed[name] = results.diagnostics(reps=options.reps, rng=options.seed)
        print(diagnosed[name].summary(), end="\n\n", flush=True)
    print(dfdiag.compare({name: (fitted[name], diagnosed[name]) for name in fitted}).summary())
    if options.report is not None:
        diagnosed[name].to_html(options.report)
        print(f"\nWrote the report on the {name} model to {options.report}")


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m dfdiag", description=main.__doc__)
    parser.add_argument(
        "demo",
        nargs="?",
        default="dcc",
        help="dcc (stock index returns; the default), var (US growth) or counts (trading volume)",
    )
    parser.add_argument("report", nargs="?", type=Path, help="an .html file to write a report to")
    parser.add_argument("--reps", type=int, default=499, help="bootstrap draws (default 499)")
    parser.add_argument("--seed", type=int, default=0, help="the bootstrap's seed (default 0)")
    options = parser.parse_args(arguments)
    if options.report is None and options.demo.lower().endswith((".html", ".htm")):
        options.demo, options.report = "dcc", Path(options.demo)
    if options.demo not in DEMOS:
        parser.error(f"choose a demo from {', '.join(DEMOS)}, or give a path that ends in .html")
    if options.report is not None and not options.report.parent.is_dir():
        parser.error(f"there is no folder {options.report.parent} for the report")
    if min(options.reps, options.seed) < 0:
        parser.error("--reps and --seed cannot be negative")
    return options


if __name__ == "__main__":
    main()
