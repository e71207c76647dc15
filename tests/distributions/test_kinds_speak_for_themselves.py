import ast
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dfdiag
from dfdiag import Ensemble, Normal, Quantiles
from dfdiag.distributions import Distribution, as_distribution
from dfdiag.exceptions import NoClosedForm

PACKAGE = Path(dfdiag.__file__).parent


def kinds(base=Distribution):
    ours = [kind for kind in base.__subclasses__() if kind.__module__.startswith("dfdiag.")]
    return {kind.__name__ for kind in ours}.union(*map(kinds, ours))


def kinds_asked_for(source):
    for node in ast.walk(ast.parse(source)):
        asked = []
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
            asked = node.args[1:]
        elif isinstance(node, ast.MatchClass):
            asked = [node.cls]
        elif isinstance(node, ast.Compare) and ast.unparse(node.left).startswith("type("):
            asked = node.comparators
        for part in (part for each in asked for part in ast.walk(each)):
            if isinstance(part, ast.Name | ast.Attribute):
                yield from {ast.unparse(part).split(".")[-1]} & kinds()


def test_nothing_outside_the_distributions_asks_for_a_kind():
    assert list(kinds_asked_for("isinstance(x, int | dfdiag.Ensemble)")) == ["Ensemble"]
    outside = [p for p in PACKAGE.rglob("*.py") if PACKAGE / "distributions" not in p.parents]
    asked = [(p.name, kind) for p in outside for kind in kinds_asked_for(p.read_text("utf-8"))]
    assert asked == []


def test_quantiles_are_rebuilt_at_their_levels_and_labels():
    given = Quantiles(pd.DataFrame([[1, 2], [np.nan, 5]], ["a", "b"], [0.1, 0.9]))
    new = given.with_quantiles(Normal([0.0, 1.0], 4.0).marginal_quantiles)
    edge = 2 * stats.norm.ppf(0.9)
    np.testing.assert_allclose(new.values[:, :, 0], [[-edge, edge], [np.nan, 1 + edge]])
    assert list(new.index) == ["a", "b"]


def test_a_rebuilt_ensemble_keeps_its_members_ranks():
    draws = np.random.default_rng(0).normal(size=(5, 9, 2))
    uniform = as_distribution(stats.uniform(np.zeros((5, 2))))
    new = Ensemble(draws).with_quantiles(uniform.marginal_quantiles)
    np.testing.assert_allclose(new.draws, stats.rankdata(draws, axis=1) / 10)


def test_a_family_cannot_take_other_quantiles():
    with pytest.raises(NoClosedForm):
        Normal(0.0, 1.0).with_quantiles(Normal(1.0, 1.0).marginal_quantiles)
