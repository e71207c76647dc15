"""Makes the printed output and the overview figure that the README and the manual show."""

import contextlib
import io
import re

from montecarlo import DOCS, options

import dfdiag
from dfdiag.__main__ import main as demo

MARKED = re.compile(r"(<!-- summary -->\n```text\n).*?(```\n<!-- end -->)", re.DOTALL)


def demo_excerpt(reps):
    """The demo's two verdicts, the search's steps, and the first table of the comparison."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        demo(["--reps", str(reps)])
    plain, search, improved, comparison = printed.getvalue().split("\n\n")
    steps, scores = (re.split(r"\n=+\n", part)[2] for part in (search, comparison))
    return "\n\n".join([plain, steps, improved, scores]) + "\n"


def main():
    quick = options(__doc__).quick
    reps = 19 if quick else 499
    results = dfdiag.DCCModel(dfdiag.datasets.equity_returns()).fit(holdout=1000)
    diag = results.diagnostics(reps=reps, rng=0)
    summary, figure, text = f"{diag.summary()}\n", diag.plot(), demo_excerpt(reps)
    print(summary, text, sep="\n")
    if not quick:
        (DOCS / "results" / "summary.txt").write_text(summary, encoding="utf-8")
        figure.savefig(DOCS / "figures" / "overview.png", dpi=90)
        readme = DOCS.parent / "README.md"
        updated = MARKED.sub(lambda found: found[1] + text + found[2], readme.read_text("utf-8"))
        readme.write_text(updated, encoding="utf-8")


if __name__ == "__main__":
    main()
