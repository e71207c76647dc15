import ast
import graphlib
import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import dfdiag
from dfdiag.__main__ import main

LAYERS = """__main__ __init__ datasets models tables risk postprocessing comparison diagnostics
stats scores transforms distributions report inputs archive compiled polynomials arrays exceptions
moved version""".split()  # noqa: SIM905
# The rooms of `diagnostics`, from the top; the loose files are its results, or lie at the bottom.
ROOMS = ["studies", "outside", "results", "findings", "bootstrap", "families", "experiment"]
PACKAGE = Path(dfdiag.__file__).parent


def nodes(path):
    """A file's syntax, less the names that a package declares for type checkers alone."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    if path.name == "__init__.py":
        tree.body = [node for node in tree.body if not isinstance(node, ast.If)]
    return ast.walk(tree)


def imported_layers(path):
    for node in nodes(path):
        names = [alias.name for alias in getattr(node, "names", []) if isinstance(alias, ast.alias)]
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{name}" for name in names]
        for parts in (name.split(".") for name in names):
            if parts[0] == "dfdiag":
                yield parts[1] if parts[1:] and parts[1] in LAYERS else "__init__"


def test_imports_go_one_way():
    edges = {
        (path.relative_to(PACKAGE).parts[0].removesuffix(".py"), layer, path.name)
        for path in PACKAGE.rglob("*.py")
        for layer in imported_layers(path)
    }
    assert ("models", "diagnostics", "density.py") in edges
    assert [edge for edge in edges if LAYERS.index(edge[1]) < LAYERS.index(edge[0])] == []


def module_graph():
    """Which modules each one imports: at the top, inside functions, or for types alone."""
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in PACKAGE.rglob("*.py")
    }
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in nodes(path):
            if isinstance(node, ast.ImportFrom) and node.module in paths:
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[module] |= {name if name in paths else node.module for name in names}
    return graph


def test_no_imports_go_in_a_circle():
    graph = module_graph()
    assert "dfdiag.models.results.density" in graph["dfdiag.models.base"]
    graphlib.TopologicalSorter(graph).prepare()


def test_imports_go_one_way_between_the_rooms_of_the_diagnostics():
    def depth(module):
        room = module.split(".")[2]
        bottom = room in ("remedy", "intervals", "exclusion")
        return ROOMS.index("experiment" if bottom else room if room in ROOMS else "results")

    inside = {m: i for m, i in module_graph().items() if m.startswith("dfdiag.diagnostics.")}
    edges = [(m, i) for m, imported in inside.items() for i in imported if i in inside]
    assert len(edges) > 100
    assert [edge for edge in edges if depth(edge[1]) < depth(edge[0])] == []


def test_no_module_is_shadowed_by_a_name_in_its_package():
    for module in module_graph():
        parent, _, name = module.rpartition(".")
        if parent in sys.modules and module in sys.modules:
            assert getattr(sys.modules[parent], name) is sys.modules[module]


def test_released_import_paths_keep_working():
    from dfdiag.stats.backtest import backtest
    from dfdiag.stats.duan import duan

    assert (backtest, duan) == (dfdiag.stats.backtest, dfdiag.stats.duan)
    assert "backtest" in dir(dfdiag.stats) and "Comparison" in dir(dfdiag.diagnostics)
    assert dfdiag.risk.monitoring.monitor is dfdiag.monitor
    assert dfdiag.diagnostics.evaluation.evaluate is dfdiag.evaluate
    assert dfdiag.diagnostics.tables.forecast_table.ForecastTable is dfdiag.ForecastTable


def test_every_released_module_still_has_its_public_names():
    listed = (Path(__file__).parent / "stored" / "import_paths.txt").read_text().splitlines()
    assert len(listed) > 250
    for module, *names in map(str.split, listed):
        found = importlib.import_module(module)
        assert [name for name in names if not hasattr(found, name)] == [], module


def test_every_moved_module_has_a_home():
    homes = {f"dfdiag.{home}" for each in dfdiag.moved.MODULES.values() for home in each.split()}
    assert homes - set(module_graph()) == set()


@pytest.mark.parametrize("package", ["", ".models", ".diagnostics", ".distributions", ".risk"])
def test_the_api_page_has_every_public_name(package):
    page = (Path(__file__).parents[1] / "docs" / "api.rst").read_text(encoding="utf-8")
    module = sys.modules[f"dfdiag{package}"]
    names = [name for name in module.__all__ if callable(getattr(module, name))]
    assert [name for name in names if not re.search(rf"dfdiag[.\w]*\.{name}\b", page)] == []


def test_every_lower_bound_is_among_the_oldest_versions_that_are_tested():
    root = Path(__file__).parents[1]
    bounds = re.findall(r'"([a-z]+)(?:\[\w+])?>=([\d.]+)', (root / "pyproject.toml").read_text())
    pinned = dict(re.findall(r"(\w+)==([\d.]+)", (root / ".ci" / "oldest.txt").read_text()))
    bounds = {name: least for name, least in bounds if name != "setuptools"}
    assert {name: pinned[name][: len(least)] for name, least in bounds.items()} == bounds


def test_heavy_libraries_are_imported_on_first_use():
    script = "import sys, dfdiag; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "statsmodels" in loaded
    assert not {"numba", "joblib", "matplotlib", "tqdm", "arch"} & set(loaded)


def test_the_demo_prints_its_tables_and_writes_a_report(tmp_path, capsys):
    main(["var", str(tmp_path / "report.html"), "--reps", "19"])
    printed = capsys.readouterr().out
    assert printed.count("Overall p-value") == 2
    assert "results.respecify(" in printed
    assert "t errors" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_demo_lists_its_choices(capsys):
    with pytest.raises(SystemExit):
        main(["garch"])
    assert "dcc, var, counts" in capsys.readouterr().err
