"""What the built-in models share: a frozen description of their settings."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from dfdiag import inputs
from dfdiag.arrays import Data
from dfdiag.exceptions import OptionError
from dfdiag.inputs import Dataset
from dfdiag.inputs.dataset import Columns
from dfdiag.inputs.lazy_index import changed
from dfdiag.inputs.seasonal import read_seasonal, seasonal_columns
from dfdiag.inputs.side import SEASONAL, with_side
from dfdiag.models.base import DensityModel


@dataclass(frozen=True, kw_only=True)
class Spec:
    """A model's settings, each named and valued as its constructor takes it.

    The values are JSON types or tuples of them, or else a user's own part.
    """

    seasonal: Any = None
    missing: str = "raise"

    def keywords(self) -> dict[str, Any]:
        """The settings by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}


class BuiltInModel(DensityModel):
    """A model that is its `spec` and its data, so that a clone runs `set_up` alone.

    Attributes
    ----------
    regressors : Dataset
        The data, with any seasonal terms after the user's own `exog`.
    """

    spec: Any
    quick_to_fit = True

    def __init__(self, spec: Spec, endog: Data, exog: Data | None, **side: Data | None) -> None:
        self.spec = spec
        self._given_side = {role: value for role, value in side.items() if value is not None}
        super().__init__(endog, exog, missing=spec.missing)
        del self._given_side
        if spec.seasonal is not None and SEASONAL not in self.dataset.side:
            self._attach(self._with_seasons(self.dataset), self.nobs_fit)
        elif isinstance(spec.seasonal, list | tuple):  # As saved results hold it.
            self.spec = replace(
                spec, seasonal=read_seasonal(self.spec.seasonal, self.dataset.index)
            )
        self.set_up()

    def set_up(self) -> None:
        """Derive everything else from `spec` and the data. It runs in every draw."""
        raise NotImplementedError

    def side(self, role: str) -> Columns | None:
        """The columns given as `role`, such as ``"exposure"``, on the rows of `endog`."""
        return self.dataset.side.get(role)

    def clone(self, endog: Data, exog: Data | None = None, **side: Data | None) -> Self:
        """The same model on other data, with their own `exposure` and the like."""
        if not self.is_its_spec():
            return super().clone(endog, exog)
        for role in self.dataset.side.keys() - {SEASONAL, *side}:
            raise OptionError(f"The model has {role}: pass {role}= for the other data too.")
        kind: Any = type(self)
        return kind(endog, exog, **self.spec.keywords(), **side)

    def on_data(self, dataset: Dataset, nobs_fit: int) -> Self:
        """A clone on data that need no checking, whose window is their first `nobs_fit` rows."""
        if not self.is_its_spec():
            model = super().on_data(dataset, nobs_fit)
            if SEASONAL in dataset.side:
                model.spec = replace(model.spec, seasonal=self.spec.seasonal)
            return model
        model = object.__new__(type(self))
        model.spec, model.missing = self.spec, self.missing
        model.formula_design = self.formula_design
        model._attach(dataset, nobs_fit)
        model.set_up()
        return model

    def settings(self) -> dict[str, Any] | None:
        """The constructor's keywords as JSON types; None if a part is a user's own."""
        keywords = self.spec.keywords()
        return keywords if _is_plain(list(keywords.values())) else None

    def keywords(self) -> dict[str, Any]:
        """The constructor's keywords, apart from the data."""
        return self.spec.keywords() if self.is_its_spec() else super().keywords()

    def rebuilt(self, kind: Any, dataset: Dataset, keywords: Mapping[str, Any]) -> Any:
        """A model of this `kind` with these `keywords`, on data that were read before."""
        if not self.is_its_spec():
            return super().rebuilt(kind, dataset, keywords)
        # The constructor decides which options go with side columns by whether it is given any.
        side = {role: columns.values for role, columns in dataset.side.items() if role != SEASONAL}
        model = kind.from_checked(dataset, len(dataset), {**keywords, **side})
        model.check_data(model.dataset)
        return model

    def is_its_spec(self) -> bool:
        """False for a user's subclass with a constructor or a `clone` of its own."""
        own = type(self)
        if "spec" not in vars(self):  # Unpickled from results of format 1.
            return False
        ours = str(own.__init__.__module__).startswith("dfdiag.")
        return ours and own.clone is BuiltInModel.clone

    def _wants_labels(self) -> bool:
        return False

    def _read(self, endog: Data, exog: Data | None) -> Dataset:
        side, missing = self._given_side, self.missing
        dataset = with_side(
            super()._read(endog, exog),
            side,
            lambda role: inputs.read_data(endog, side[role], missing=missing),
        )
        return self._with_seasons(dataset)

    def _with_seasons(self, dataset: Dataset) -> Dataset:
        self.spec = replace(self.spec, seasonal=read_seasonal(self.spec.seasonal, dataset.index))
        return self._completed(dataset)

    def _completed(self, dataset: Dataset) -> Dataset:
        if self.spec.seasonal is None:
            return dataset
        terms = seasonal_columns(self.spec.seasonal, dataset.index)
        return replace(dataset, side={**dataset.side, SEASONAL: terms})

    def _attach(self, dataset: Dataset, nobs_fit: int) -> None:
        super()._attach(dataset, nobs_fit)
        self.regressors = dataset
        if SEASONAL in dataset.side:
            values, names = dataset.side[SEASONAL]
            exog = values if dataset.exog is None else np.hstack([dataset.exog, values])
            self.regressors = changed(dataset, exog=exog, exog_names=dataset.exog_names + names)


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, str | int | float)
