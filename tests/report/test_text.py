import csv
import io

import numpy as np
import pandas as pd

import dfdiag
from dfdiag.models.results.summary import estimates_summary
from dfdiag.report.text import short_names

NAMES = ["<b>", "a_b & 5%", "=1+1", "$x$ $"]


def test_column_names_stay_text_in_every_format():
    data = pd.DataFrame(np.random.default_rng(0).standard_t(3, (300, 4)), columns=NAMES)
    results = dfdiag.VARModel(data[NAMES[2:] + NAMES[:2]]).fit()
    for summary in (results.summary(), results.diagnostics(reps=19, rng=0).summary()):
        assert all(name in summary.as_text() for name in NAMES)
        assert "<b>" not in summary.as_html()
        assert "&lt;b&gt;" in summary.as_html()
        assert r"a\_b \& 5\%" in summary.as_latex()
        assert r"\$x\$ \$" in summary.as_latex()
        cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
        assert any(cell.startswith("'=1+1") for cell in cells)
        assert not any(cell.startswith("=") for cell in cells)


def test_numbers_stay_numbers_in_csv():
    table = pd.DataFrame({"name": ["-x"], "value": [-1.5], "small": [2e-7], "none": [np.nan]})
    assert "'-x,-1.5000,2.000e-07,-" in estimates_summary("Title", {}, [table], []).as_csv()


def test_control_characters_reach_no_format():
    name = "a\x1b[31m\x00\r\nb\u202e"
    summary = estimates_summary(name, {name: name}, [pd.DataFrame({name: [name]})], [name])
    for text in (summary.as_text(), summary.as_csv(), summary.as_html(), summary.as_latex()):
        assert text.replace("\n", "").isprintable()


def test_a_long_note_continues_in_its_column():
    table = pd.DataFrame({"test": ["x" * 60], "note": ["a remark " * 6 + "to the end"]})
    text = estimates_summary("Title", {}, [table], []).as_text()
    assert max(map(len, text.splitlines())) <= 88 and "the end" in text


def test_shortened_names_stay_distinct():
    names = [f"Consolidated Holdings, class {k} ordinary shares" for k in "AB"] + ["short"]
    short = short_names(names, 15)
    assert len(set(short.values())) == 3 and max(map(len, short.values())) <= 15
    assert short["short"] == "short"
