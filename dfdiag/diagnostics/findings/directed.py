"""The directed tests, each with its cause and its sentence."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from dfdiag.diagnostics.findings import effects
from dfdiag.diagnostics.findings.effects import Effect, Subject
from dfdiag.diagnostics.remedy import ASYMMETRY


@dataclass(frozen=True)
class Directed:
    """A test that looks for one kind of fault.

    Attributes
    ----------
    label : str
        Its name in the family's grid.
    describe : callable
        What it found, in words and numbers.
    row : str
        The row of the table that must reject for it to yield a finding; by default its own.
    mimics : tuple of str
        For a test of dependence, the faults of the margins that make it reject too.
    aspect : str
        As in `Symptom`, for the remedy.
    pools : str
        The label of the test that it pools over all series, if it does.
    """

    label: str
    cause: str
    describe: Callable[[Subject], Effect]
    row: str = ""
    mimics: tuple[str, ...] = ()
    aspect: str = ""
    pools: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "row", self.row or self.label)


_MEAN, _VOLATILITY = "mean-dynamics", "volatility-dynamics"
_POOLABLE = (
    Directed("location", "location", effects.location),
    Directed("scale", "scale", effects.scale),
    Directed("skewness", "skew", effects.skewness),
    Directed("tails", "tails", effects.tails),
    Directed("autocorrelation", _MEAN, effects.autocorrelation),
    Directed("volatility clustering", _VOLATILITY, effects.clustering),
    Directed("leverage", _VOLATILITY, effects.leverage),
)
_dependence = partial(Directed, cause="dependence")
_break = partial(Directed, cause="break", row="break")
_seasonal = partial(Directed, cause="seasonality", row="seasonality")
_TESTS = (
    *_POOLABLE,
    Directed("lead-lag", _MEAN, effects.lead_lag, "predictable mean"),
    Directed("nonlinear mean", _MEAN, partial(effects.lead_lag, by_size=True), "predictable mean"),
    Directed(
        "short volatility clustering",
        _VOLATILITY,
        effects.short_clustering,
        "volatility clustering",
    ),
    *(replace(t, label=f"shared {t.label}", row="shared fault", pools=t.label) for t in _POOLABLE),
    Directed(
        "shared volatility",
        _VOLATILITY,
        effects.common_volatility,
        "shared fault",
        pools="volatility clustering",
    ),
    _dependence(
        "shared asymmetry",
        describe=effects.shared_asymmetry,
        row="shared fault",
        mimics=("skew",),
        aspect=ASYMMETRY,
        pools="asymmetric dependence",
    ),
    _dependence("correlation", describe=effects.correlation, mimics=("scale",)),
    _dependence("pair correlation", describe=effects.pair_correlation, mimics=("scale",)),
    _dependence(
        "joint tails",
        describe=effects.joint_tails,
        row="tail dependence",
        mimics=("tails", _VOLATILITY),
    ),
    _dependence(
        "asymmetric dependence",
        describe=effects.asymmetric_dependence,
        row="tail dependence",
        mimics=("skew",),
        aspect=ASYMMETRY,
    ),
    _dependence(
        "correlation dynamics", describe=effects.correlation_dynamics, mimics=(_VOLATILITY,)
    ),
    *(
        _break(f"break in {what}", describe=partial(effects.step, aspect=what), aspect=aspect)
        for what, aspect in (
            ("location", "location"),
            ("scale", "scale"),
            ("correlation", "dependence"),
        )
    ),
    _seasonal("seasonal autocorrelation", describe=effects.seasonal_autocorrelation),
    _seasonal("seasonal mean", describe=effects.seasonal_mean, aspect="location"),
    _seasonal("seasonal spread", describe=effects.seasonal_spread, aspect="scale"),
    Directed("zeros", "zeros", effects.zeros),
    Directed("outlier", "outlier", effects.outlier),
)
DIRECTED = {test.label: test for test in _TESTS}
# At h steps the lag h is the first that can be tested, so it is no sign of a season.
BEYOND_OVERLAP = Directed("autocorrelation", _MEAN, effects.beyond_overlap, "seasonality")
