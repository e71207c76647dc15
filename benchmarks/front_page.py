"""Makes the summary and the overview figure that the README and the manual show."""

import re

from montecarlo import DOCS, options

import dfdiag

MARKED = re.compile(r"(<!-- summary -->\n```text\n).*?(```\n<!-- end -->)", re.DOTALL)


def main():
    quick = options(__doc__).quick
    returns = dfdiag.datasets.equity_returns()
    results = dfdiag.DCCModel(returns, vol="gjr", dist="t").fit(holdout=1000)
    diag = results.diagnostics(reps=19 if quick else 499, rng=0)
    text, figure = f"{diag.summary()}\n", diag.plot()
    print(text)
    if not quick:
        (DOCS / "results" / "summary.txt").write_text(text, encoding="utf-8")
        figure.savefig(DOCS / "figures" / "overview.png", dpi=90)
        readme = DOCS.parent / "README.md"
        updated = MARKED.sub(lambda found: found[1] + text + found[2], readme.read_text("utf-8"))
        readme.write_text(updated, encoding="utf-8")


if __name__ == "__main__":
    main()
