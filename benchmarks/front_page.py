"""Makes the printed output and the overview figure that the README and the manual show."""

import re

from montecarlo import DOCS, options

import dfdiag

TABLE_ROWS = 12


def excerpt(summary):
    """The verdict with its first finding, and the top of the table."""
    _, _, verdict, table, *_ = re.split(r"\n=+\n", summary)
    rows = table.splitlines()[:TABLE_ROWS]
    return "\n".join([verdict.split("\n2. ")[0], "...", *rows, "...", ""])


def main():
    quick = options(__doc__).quick
    run = {"reps": 19 if quick else 499, "rng": 0}
    results = dfdiag.DCCModel(dfdiag.datasets.equity_returns()).fit(holdout=1000)
    diag, fixed = results.diagnostics(**run), results.recalibrate()
    summary, figure = f"{diag.summary()}\n", diag.plot()
    title, _, learnt, *_ = re.split(r"\n=+\n", str(fixed))
    misfits = f"{diag.misfit:.0f} {fixed.diagnostics(reps=0).misfit:.0f}"
    blocks = {"summary": excerpt(summary), "repair": f"{title.strip()}\n{learnt}\n...\n{misfits}\n"}
    print(summary, *blocks.values(), sep="\n")
    if not quick:
        (DOCS / "results" / "summary.txt").write_text(summary, encoding="utf-8")
        figure.savefig(DOCS / "figures" / "overview.png", dpi=90)
        readme = DOCS.parent / "README.md"
        marked = re.compile(r"(<!-- (\w+) -->\n```text\n).*?(```\n)", re.DOTALL)
        text = marked.sub(lambda m: m[1] + blocks[m[2]] + m[3], readme.read_text("utf-8"))
        readme.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
