"""The options of a run, which every function that starts one passes on."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from os import PathLike
from typing import Any, TypeAlias, TypedDict

from numpy.typing import ArrayLike

from dfdiag.arrays import Seed
from dfdiag.diagnostics.families.base import Family
from dfdiag.inputs.keywords import spelt_out
from dfdiag.inputs.portfolios import Weights

Tests: TypeAlias = str | Family | Iterable[Any] | None
FilePath: TypeAlias = str | PathLike[str]


class StudyKeywords(TypedDict, total=False):
    """Those of `RunOptions` that a power study takes too."""

    lags: int
    levels: ArrayLike | None
    weights: Weights | None
    period: float | None
    randomisations: int | None
    rng: Seed
    n_jobs: int | None
    progress: bool | None


class RunKeywords(StudyKeywords, total=False):
    """`RunOptions` as keywords, for editors and type checkers."""

    reps: int
    checkpoint: FilePath | None


@dataclass(frozen=True)
class RunOptions:
    """See `DensityResults.density_diagnostics`."""

    tests: Tests = None
    reps: int = 499
    lags: int = 5
    levels: ArrayLike | None = None
    weights: Weights | None = None
    period: float | None = None
    randomisations: int | None = None
    rng: Seed = None
    n_jobs: int | None = None
    progress: bool | None = None
    checkpoint: FilePath | None = None


takes_run_options = spelt_out({field.name: field.default for field in fields(RunOptions)})
takes_study_options = spelt_out({k: getattr(RunOptions, k) for k in StudyKeywords.__annotations__})
