import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import dfdiag
from dfdiag.report import document, latex, plain
from dfdiag.report.record import Record, Table

AWKWARD = ["a_b & 5% #1", r"\input{x} $y^2$ ~", "<b>[Zürich] 東京 β"]
RUN = {"reps": 19, "rng": 0, "n_jobs": 1}


class Page(HTMLParser):
    """The text in each kind of element. Every element must be closed in order."""

    def __init__(self, text):
        super().__init__()
        self.open, self.texts = [], {}
        self.feed(text)
        assert not self.open

    def handle_starttag(self, tag, attrs):
        self.open += [tag] * (tag not in ("meta", "img"))

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        if self.open:
            self.texts.setdefault(self.open[-1], []).append(data)


@pytest.fixture(scope="module")
def results():
    rng = np.random.default_rng(0)
    dates = pd.bdate_range("2020-01-01", periods=250)
    y = pd.DataFrame(rng.normal(size=(250, 3)), dates, AWKWARD)
    narrow, right = (dfdiag.Normal(0 * y, variance * np.eye(3)) for variance in (0.25, 1.0))
    rows = {"date": dates[:80], "observed": y.iloc[:80, 0].to_numpy(), "mean": 0.0}
    frames = [
        pd.DataFrame({**rows, "model": model, "sd": sd, "horizon": horizon})
        for model, sd in zip(AWKWARD, (1.0, 0.3, 1.0), strict=True)
        for horizon in (1, 2, 3)
    ]
    table = dfdiag.ForecastTable(pd.concat(frames))
    fitted = dfdiag.VARModel(y, lags=0).fit(holdout=200)
    return {
        "diagnostics": dfdiag.evaluate(y, right, **RUN),
        "panel": dfdiag.evaluate(y, narrow, horizon=2, **RUN),
        "groups": table.diagnostics(by="model", **{**RUN, "reps": 99}),
        "comparison": table.compare(reps=99, rng=0),
        "backtest": fitted.backtest(0.05, weights=[1, 1, 1], reps=99, rng=0),
    }


def in_order(text, *parts):
    positions = [text.index(part) for part in parts]
    return positions == sorted(positions)


def test_every_rendering_keeps_the_order_of_the_record():
    record = Record(
        title="Title",
        facts={"Fact": "given"},
        verdict="Judged",
        lead=["Misfit"],
        findings=["Cause"],
        coverage=Table("Held", pd.DataFrame({"interval": ["50%"]})),
        tables=[Table("Tests", pd.DataFrame({"row": ["evidence"]}), key="Legend")],
        notes=["Remark", "Remark", ""],
    )
    parts = ["given", "Judged", "Misfit", "Cause", "interval", "evidence", "Legend", "Remark"]
    for render in (plain.as_text, plain.as_csv, latex.as_latex, document.as_page):
        assert in_order(render(record), *parts) and render(record).count("Remark") == 1


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.lists(st.text("ab<&é ", min_size=1, max_size=120), min_size=1, max_size=4),
    st.integers(1, 25),
)
def test_a_wide_table_loses_no_number(names, columns):
    numbers = np.arange(len(names) * columns).reshape(-1, columns) + 100.5
    frame = pd.DataFrame(numbers).assign(name=names)[["name", *range(columns)]]
    record = Record(title="Title", tables=[Table("Wide", frame)])
    text = plain.as_text(record)
    assert max(map(len, text.splitlines())) <= plain.MAX_WIDTH
    for shown in (text, latex.as_latex(record), document.as_fragment(record)):
        assert sorted(map(float, re.findall(r"\d+\.5000", shown))) == list(numbers.flat)


def test_given_forecasts_show_conclusions_then_coverage_then_tests(results):
    panel = results["panel"]
    parts = ("Overall p-value", "Misfit", "1. scale", "Coverage of the 3 series", "adj. p")
    assert in_order(str(panel), *parts)
    assert len(panel.summary().tables[1]) == 1 + panel.table["statistic"].notna().sum()


def test_the_papers_tests_are_named(results):
    text = str(results["diagnostics"])
    for author in ("Yoldas", "Sun", "Polanski", "Ishida", "Hong and Li"):
        assert author in text
    assert "Anderson-Darling" in re.search("Q-score .*", text)[0] and "p = " not in text


def test_groups_are_one_table_with_the_worst_first(results):
    groups = results["groups"]
    _, table = groups.summary().tables
    assert len(table) == 4 and table[1][0].data == AWKWARD[1]
    assert groups.table["model"].tolist() == list(groups)


def test_a_units_horizons_are_not_called_series(results):
    group = results["groups"][AWKWARD[1]]
    assert "the 3 horizons together" in str(group) and "3 series" not in str(group)
    assert "Horizons" in group.facts and "series" not in str(group.facts).lower().split("route")[0]
    assert "model:" not in str(results["groups"]) and "none:" not in str(results["groups"])
    titles = [ax.get_title("left") for ax in group.plot(fig=Figure()).axes]
    assert any(title.endswith("the 3 horizons together") for title in titles)
    assert not any("…" in title for title in titles)


def test_the_page_is_well_formed_and_names_stay_text(results):
    page = Page(document.as_page(replace(results["panel"]._record(), figures=())))
    assert page.texts["h2"][:2] == ["What was tested", "Verdict"]
    assert page.texts["h2"][-1] == "Seed and versions"
    assert set(AWKWARD) <= set(page.texts["td"]) and "b" not in page.texts
    for result in results.values():
        assert "b" not in Page(result._repr_html_()).texts


def test_many_series_estimates_are_a_grid(tmp_path):
    names = ["a", "b.a", "c", "d", "e"]
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 5)), columns=names)
    fitted = dfdiag.VARModel(y, lags=1).fit()
    header, *rows = fitted.summary().tables[1].data
    cells = {
        f"{column}.{row[0]}": cell
        for row in rows
        for column, cell in zip(header[1:], row[1:], strict=True)
        if cell
    }
    assert [row[0] for row in rows] == names
    assert cells == {n: cells[n] for n in fitted.params.index}
    for name, cell in cells.items():
        shown = [float(part.strip("()")) for part in cell.split()]
        assert shown == pytest.approx([fitted.params[name], fitted.bse[name]], abs=5e-4)
    text = str(fitted.summary())
    fitted.save(tmp_path / "bare.dfd", remove_data=True)
    assert str(dfdiag.load(tmp_path / "bare.dfd").summary()) == text


def test_latex_has_a_caption_a_label_and_maths(results):
    text = results["diagnostics"].to_latex(caption="50% of it", label="tab:mine")
    for part in (r"\caption{50\% of it}\label{tab:mine}", r"\toprule", "$J_{z}$", "$|t|$"):
        assert part in text


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
def test_pdflatex_sets_every_result_within_the_page(results, tmp_path):
    parts = [each.to_latex(label=name) + r"\clearpage" for name, each in results.items()]
    opening = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "all.tex").write_text("\n".join([opening, *parts, r"\end{document}"]), "ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout[-2000:]
    assert "Float too large" not in run.stdout and "Overfull" not in run.stdout, run.stdout
