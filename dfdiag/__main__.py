"""The demo: ``python -m dfdiag [dcc|var|counts] [report.html]``."""

import argparse
import textwrap
from collections.abc import Sequence
from pathlib import Path

import dfdiag
from dfdiag import datasets
from dfdiag.diagnostics import DiagnosticResults


def _dcc() -> dfdiag.DensityResults:
    return dfdiag.DCCModel(datasets.equity_returns()).fit(holdout=1000)


def _var() -> dfdiag.DensityResults:
    return dfdiag.VARModel(datasets.macro()).fit(holdout=80)


def _counts() -> dfdiag.DensityResults:
    volume = datasets.trading_volume().loc["2012":]
    return dfdiag.CountCopulaModel(volume, family="poisson").fit(holdout=500)


DEMOS = {"dcc": _dcc, "var": _var, "counts": _counts}


def main(arguments: Sequence[str] | None = None) -> None:
    """Test a plain model of example data, search for a better one, and compare the two."""
    options = _parse(arguments)
    plain = DEMOS[options.demo]()
    before = _show(plain, options)
    # A rolling window would multiply the fits in every draw, and the demo's time with them.
    found = plain.improve(hold=["scheme", "method"])
    print(found.summary(), end="\n\n", flush=True)
    after = _show(found.results, options, brief="The improved model")
    both = {"plain": (plain, before), "improved": (found.results, after)}
    print(dfdiag.compare(both).summary())
    if options.report is not None:
        after.to_html(options.report)
        print(f"\nWrote the report on the improved model to {options.report}")


def _show(
    results: dfdiag.DensityResults, options: argparse.Namespace, brief: str = ""
) -> DiagnosticResults:
    """Print the diagnostics' summary, or under the heading `brief` only its conclusions."""
    diag = results.diagnostics(reps=options.reps, rng=options.seed)
    if options.tables:
        print(results.summary(), end="\n\n")
    if options.tables or not brief:
        print(diag.summary(), end="\n\n", flush=True)
        return diag
    lines = [f"{brief}: {results.model.title()}", diag.verdict]
    lines.append(f"Misfit {diag.misfit:.0f}: the log score lost per 1000 rows.")
    lines += [f"{number}. {finding}" for number, finding in enumerate(diag.findings, 1)]
    wrapped = (textwrap.fill(line, 88, subsequent_indent="   ") for line in lines)
    print(*wrapped, sep="\n", end="\n\n", flush=True)
    return diag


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
    parser.add_argument("--tables", action="store_true", help="print every estimate and test")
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
