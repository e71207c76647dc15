import base64
import itertools
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from scipy import special, stats

import dfdiag
from dfdiag.exceptions import NotApplicable, OptionError
from dfdiag.report import page
from dfdiag.report.canvas import SHADE, detached_figure
from dfdiag.report.plots import PlotMethods

NAMES = ["$x$ $", "<b>", "a_b & 5%", "=1+1", "_x", "A very long name of a company, Incorporated"]
PLOTS = [name for name in vars(PlotMethods) if name.startswith("plot_")]
SERIES = [(name, [5, 0] if name == "plot_angles" else 5) for name in ["plot", *PLOTS]]
SERIES.append(("plot_gacr", [5, 0, 1]))
QUICK = {"reps": 19, "rng": 0, "n_jobs": 1}


def frame(names, nobs=200):
    values = np.random.default_rng(0).standard_t(4, size=(nobs, len(names)))
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=nobs, tz="UTC"), names)


@pytest.fixture(scope="module")
def diag():
    return dfdiag.VARModel(frame(NAMES)).fit(holdout=120).diagnostics(**QUICK)


def texts(figure):
    return [text.get_text() for ax in figure.axes for text in ax.texts]


def band(ax):
    (shade,) = (c for c in ax.collections if c.get_facecolor().size and shaded(c))
    return shade.get_paths()[0].vertices


def shaded(collection):
    return to_hex(collection.get_facecolor()[0]).upper() == SHADE


@pytest.mark.parametrize(("name", "series"), SERIES)
def test_nothing_overlaps_or_is_cut_off(diag, name, series):
    figure = getattr(diag, name)(series=series, fig=detached_figure())
    FigureCanvasAgg(figure).draw()
    boxes = [ax.get_tightbbox() for ax in figure.axes]
    sheet = figure.bbox.padded(1)
    assert all(sheet.contains(*corner) for box in boxes for corner in (box.min, box.max))
    assert not any(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))


def one_series():
    data = frame(["y"]).tz_localize(None).to_period("D")
    return dfdiag.VARModel(data).fit().diagnostics(reps=0)


def subset_in_another_order():
    results = dfdiag.VARModel(frame(["joint", "aggregate", 7]), dist="t").fit(holdout=8)
    return results.diagnostics(["hong_li"], order=[7, "joint", "aggregate"], lags=2, **QUICK)


def ensemble():
    draws = np.random.default_rng(1).normal(size=(60, 11, 2))
    return dfdiag.evaluate(draws[:, 0], dfdiag.Ensemble(draws[:, 1:]), **QUICK)


def counts():
    values = np.random.default_rng(2).poisson(2, (150, 2))
    return dfdiag.CountCopulaModel(values, family="poisson").fit().diagnostics(["gacr"], reps=0)


def outside_pits():
    u = pd.DataFrame(np.random.default_rng(3).random((60, 2)), [f"r{i}" for i in range(60)])
    return dfdiag.evaluate(pits=u, kind="rosenblatt", reps=0)


def marginal_pits():
    u = np.random.default_rng(4).random((60, 2))
    return dfdiag.evaluate(pits=u, kind="marginal", tests=["moments"], **QUICK)


@pytest.mark.parametrize(
    "make", [one_series, subset_in_another_order, ensemble, counts, outside_pits]
)
def test_every_plot_has_data_for_every_kind_of_diagnostics(make):
    diag = make()
    for name in ["plot", *PLOTS]:
        if name == "plot_angles" and diag.sample.nseries == 1:
            with pytest.raises(NotApplicable, match="2 series"):
                diag.plot_angles()
            continue
        if name == "plot_break" and diag.sample.nobs < 20:
            with pytest.raises(NotApplicable, match="20 rows"):
                diag.plot_break()
            continue
        if name == "plot_revision" and make in (ensemble, outside_pits):
            with pytest.raises(NotApplicable, match="multi-step"):
                diag.plot_revision()
            continue
        figure = getattr(diag, name)(fig=Figure())
        assert np.isfinite(figure.axes[-1].dataLim.extents).all(), name
        banded = any("simultaneous" in text for text in texts(figure))
        assert banded == (diag.reps > 0 and name not in ("plot_gacr", "plot_break", "plot_fan")), (
            name
        )


def test_histogram_and_qq_show_the_series_residuals(diag):
    z = diag.sample.z("marginal")[:, 1]
    bars = diag.plot_histogram("<b>", fig=Figure()).axes[0].containers[0].datavalues
    np.testing.assert_allclose(bars, np.histogram(special.ndtr(z), 10, (0, 1), density=True)[0])
    points = diag.plot_qq(1, fig=Figure()).axes[0].lines[1].get_ydata()
    assert np.isin(points, z).all() and points[0] == z.min()


def test_bands_come_from_the_draws(diag):
    grid, draws = diag["autocontour"], diag.null_draws("autocontour")
    rows = (grid["test"] == "t") & (grid["series"] == "joint") & (grid["level"] == 0.95)
    ax = diag.plot_autocontourgram(band="pointwise", fig=Figure()).axes[0]
    edges = {*draws[:, rows].min(axis=0), *draws[:, rows].max(axis=0)}
    assert set(band(ax)[:, 1]) == edges and "90% pointwise" in texts(ax.figure)[0]


def test_coverage_band_holds_shares_of_pairs(diag):
    ax = diag.plot_autocontours(lag=2, band="pointwise", fig=Figure()).axes[1]
    nominal, excess = band(ax).T
    pairs = (nominal + excess) / 100 * 118
    np.testing.assert_allclose(pairs, pairs.round(), atol=1e-6)
    z = diag.sample.z("aggregated")
    inside = np.mean(z[2:] ** 2 + z[:-2] ** 2 <= stats.chi2.ppf(0.5, 2))
    assert dict(ax.lines[1].get_xydata())[50] == pytest.approx(100 * inside - 50)


def test_angle_zero_is_the_first_series_alone(diag):
    curve = dict(diag.plot_angles([5, 0], fig=Figure()).axes[0].lines[1].get_xydata())
    u = diag.sample.pit("marginal")
    expected = [np.sqrt(120) * stats.kstest(u[:, j], "uniform").statistic for j in (5, 0, 5)]
    assert [curve[0], curve[90], curve[180]] == pytest.approx(expected)


def test_more_lags_extend_the_same_curve_and_are_computed_once(diag, monkeypatch):
    short, long = (diag.plot_autocontourgram(lags=k, fig=Figure()).axes[1] for k in (3, 8))
    np.testing.assert_allclose(short.lines[1].get_ydata(), long.lines[1].get_ydata()[:3])
    monkeypatch.setattr(diag, "rerun", None)
    assert len(diag.plot_autocontourgram(lags=8, fig=Figure()).axes[1].lines[1].get_ydata()) == 8


def test_heatmap_is_the_grid(diag):
    grid = diag["gacr"].query("test == 't' and series == '<b>'")
    image = diag.plot_heatmap("gacr", "<b>", fig=Figure()).axes[0].images[0]
    np.testing.assert_allclose(image.get_array().ravel(), grid["statistic"])


def test_the_revision_plot_is_the_papers_figure_for_an_ar1():
    y = frame(["y"])["y"].rolling(2).sum().dropna()
    results = dfdiag.VARModel(y).fit(holdout=120)
    const, slope, variance = results.params
    v1, v2, v3 = (
        const * (1 - slope**h) / (1 - slope)
        + slope**h * y.shift(h).to_numpy()[-120:]
        + np.sqrt(variance) * stats.norm.ppf(0.05)
        for h in (1, 2, 3)
    )
    design = np.column_stack([np.ones(120), v3, v2 - v3])
    errors = v1 - v2 - design @ np.linalg.lstsq(design, v1 - v2, rcond=None)[0]
    *histograms, over_time = results.diagnostics(reps=0).plot_revision(fig=Figure()).axes
    for ax, values in zip(histograms, (errors, v1 - v2), strict=True):
        expected = np.histogram(values / values.std(), 25, (-5, 5), density=True)[0]
        np.testing.assert_allclose(ax.containers[0].datavalues, expected)
    np.testing.assert_allclose([line.get_ydata() for line in over_time.lines], [y[-120:], v1, v2])


def test_the_revision_plot_shares_the_other_curves_draws_and_can_take_one_series(diag, monkeypatch):
    outcomes = diag.plot_revision("<b>", fig=Figure()).axes[2].lines[0].get_ydata()
    np.testing.assert_allclose(outcomes, diag.sample.outcomes[:, 1])
    diag.plot_qq(fig=Figure())
    monkeypatch.setattr(diag, "_grid_and_draws", None)
    assert "95% simultaneous" in texts(diag.plot_revision(fig=Figure()))[0]


def test_overlapping_forecasts_have_no_revision_plot():
    diag = dfdiag.VARModel(frame(["y"])).fit(holdout=60).diagnostics(horizon=2, reps=0)
    with pytest.raises(NotApplicable, match="overlapping"):
        diag.plot_revision()


def test_evidence_leaves_its_band_after_the_break():
    y = np.random.default_rng(5).normal(size=600) * np.repeat([1, 2], 300)
    diag = dfdiag.evaluate(y, dfdiag.Normal(0.0, 1.0), ["moments"], reps=199, rng=0, n_jobs=1)
    outside = diag.plot_evidence(of="scale", fig=Figure()).axes[0].lines[-1].get_xdata()
    assert 300 < outside[0] < 350 and outside[-1] == 599


def test_given_axes_are_used(diag):
    figure = Figure()
    axes = figure.subplots(3)
    assert diag.plot_correlogram(ax=axes[:2]) is diag.plot_evidence(ax=axes[2]) is figure
    assert all(ax.lines for ax in axes) and len(figure.axes) == 3
    assert diag.plot_gacr([0, 1, 2], fig=Figure()).axes[0].name == "3d"


def test_without_axes_pyplot_gets_the_figure_and_does_not_show_it(diag, monkeypatch):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    monkeypatch.setattr(pyplot, "show", None)
    figure = diag.plot_qq()
    assert pyplot.gcf() is figure
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("plot_qq", {"series": "z"}, "Choose from"),
        ("plot_qq", {"band": "wide"}, "pointwise"),
        ("plot_qq", {"ax": Figure().subplots(2)}, "1 panel"),
        ("plot_autocontours", {"lag": 500}, "120 rows"),
        ("plot_gacr", {"series": [0, 1, 2, 3]}, "1 to 3"),
        ("plot_gacr", {"series": [0, 1, 2], "ax": Figure().subplots()}, "3d"),
        ("plot_angles", {"series": [0, 0]}, "distinct"),
    ],
)
def test_bad_options(diag, name, options, message):
    with pytest.raises(OptionError, match=message):
        getattr(diag, name)(**options)


def test_report_is_complete_self_contained_and_keeps_names_as_text(tmp_path, monkeypatch):
    data = frame(["$x$ $", "<b>", "日経 & 5%"], 600)
    diag = dfdiag.VARModel(data).fit(holdout=400).diagnostics(reps=39, rng=12345, n_jobs=1)
    monkeypatch.setattr(diag, "rerun", None)
    diag.to_html(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    for part in (diag.verdict, diag.findings[0].cause, "const.&lt;b&gt;", "12345", np.__version__):
        assert part in text
    assert all(family.description[:20] in text for family in diag.families)
    assert "<b>" not in text and "<script" not in text
    assert all(link.startswith(("data:", "#")) for link in re.findall('(?:src|href)="(.*?)"', text))
    pictures = [base64.b64decode(code) for code in re.findall('base64,(.*?)"', text)]
    labels = {label for svg in pictures for label in ElementTree.fromstring(svg).itertext()}
    assert len(pictures) == 7 and {"$x$ $", "<b> | $x$ $", "日経 & 5% | earlier"} <= labels


def test_report_of_marginal_pits_lists_every_series():
    diag = marginal_pits()
    text = diag.to_html()
    assert "Bonferroni" in text and ">y1</td>" in text and ">y2</td>" in text
    assert diag.verdict.startswith(diag.plot(fig=Figure()).get_suptitle())


def test_the_plot_of_a_break_has_the_findings_date_and_levels():
    y = np.random.default_rng(5).normal(size=(400, 2))
    y[250:, 1] += 1
    diag = dfdiag.evaluate(y, dfdiag.Normal([0, 0], np.eye(2)), "stability", **QUICK)
    found, ax = diag.findings[0], diag.plot_break(fig=Figure()).axes[0]
    steps, date = ax.lines[-2:]
    assert list(steps.get_ydata()) == [found.before] * 2 + [found.after] * 2
    assert date.get_xdata()[0] == found.date and "location: y2" in ax.get_title("left")
    assert "y1 and y2" in diag.plot_break([1, 0], fig=Figure()).axes[0].get_title("left")
    with pytest.raises(OptionError, match="pair"):
        diag.plot_break(0, "correlation")


def test_a_failed_write_leaves_the_old_report(tmp_path):
    (tmp_path / "report.html").write_text("old")
    with pytest.raises(UnicodeError):
        page.deliver("half \ud800", tmp_path / "report.html")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_overview_leaves_out_rows_that_do_not_apply():
    diag = dfdiag.VARModel(frame(["y"])).fit().diagnostics(**QUICK)
    absent = diag.table["statistic"].isna()
    ax = diag.plot(fig=Figure()).axes[0]
    assert absent.any() and "n/a" not in [text.get_text() for text in ax.texts]
    assert len(ax.get_yticks()) == (~absent).sum() + diag.table["family"][~absent].nunique()
