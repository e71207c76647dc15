"""What the built-in models share: a frozen description of their settings."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from dfdiag import inputs
from dfdiag.arrays import Data
from dfdiag.exceptions import DataError, OptionError
from dfdiag.inputs import Dataset
from dfdiag.inputs.dataset import BUILT_ROLES, SIDE_ROLES, Columns
from dfdiag.inputs.lazy_index import changed
from dfdiag.inputs.seasonal import read_seasonal, seasonal_columns
from dfdiag.inputs.side import SEASONAL, with_side
from dfdiag.models.base import DensityModel
from dfdiag.models.core import Recipe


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

    def terms(self) -> dict[str, Any]:
        """The settings in use that ask for columns built from the index."""
        return {k: v for k, v in self.keywords().items() if k in BUILT_ROLES and v is not None}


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
        if self.spec.terms().keys() - self.dataset.side.keys():
            self._attach(self._with_seasons(self.dataset), self.nobs_fit)
        else:  # Saved results hold the terms as lists.
            stored = {k: v for k, v in self.spec.terms().items() if isinstance(v, list | tuple)}
            self._read_terms(stored, self.dataset)
        self.set_up()

    def set_up(self) -> None:
        """Derive everything else from `spec` and the data. It runs in every draw."""
        raise NotImplementedError

    def side(self, *roles: str) -> Columns | None:
        """The columns of these `roles`, such as ``"exposure"``, on the rows of `endog`."""
        found = [self.dataset.side[role] for role in roles if role in self.dataset.side]
        if len(found) < 2:
            return found[0] if found else None
        values, names = zip(*found, strict=True)
        return Columns(np.hstack(values), sum(names, ()))

    def check_side(self, *roles: str) -> None:
        """Refuse regressors of a spread that its constant or the others determine."""
        if (columns := self.side(*roles)) is None:
            return
        own = replace(self.dataset, exog=columns.values, exog_names=columns.names)
        try:
            inputs.check_regressors(own, "c", self.nobs_fit)
        except DataError as error:
            given = " or ".join(role for role in roles if role in self.dataset.side)
            raise DataError(str(error).replace("exog column", f"{given} column")) from None

    def clone(self, endog: Data, exog: Data | None = None, **side: Data | None) -> Self:
        """The same model on other data, with their own `exposure` and the like."""
        if not self.is_its_spec():
            return super().clone(endog, exog)
        for role in self.dataset.side.keys() - {*BUILT_ROLES, *side}:
            raise OptionError(f"The model has {role}: pass {role}= for the other data too.")
        kind: Any = type(self)
        return kind(endog, exog, **self.spec.keywords(), **side)

    def on_data(self, dataset: Dataset, nobs_fit: int, recipe: Recipe | None = None) -> Self:
        """The model on other data, from its `spec` and without its constructor."""
        if recipe is not None and not self.is_its_spec():
            return super().on_data(dataset, nobs_fit, recipe)
        if recipe is not None:
            # The constructor decides which options go with side columns by whether it has any.
            side = {role: each.values for role, each in dataset.side.items() if role in SIDE_ROLES}
            return recipe.kind.from_checked(dataset, nobs_fit, {**recipe.keywords, **side})
        if not self.is_its_spec():
            model = super().on_data(dataset, nobs_fit)
            if built := dataset.side.keys() & BUILT_ROLES:
                model.spec = replace(model.spec, **{k: self.spec.terms()[k] for k in built})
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
        self._read_terms(self.spec.terms(), dataset)
        return self._completed(dataset)

    def _read_terms(self, asked: Mapping[str, Any], dataset: Dataset) -> None:
        read = {role: read_seasonal(value, dataset.index, role) for role, value in asked.items()}
        self.spec = replace(self.spec, **read)

    def _completed(self, dataset: Dataset) -> Dataset:
        built = {k: seasonal_columns(v, dataset.index) for k, v in self.spec.terms().items()}
        return replace(dataset, side={**dataset.side, **built}) if built else dataset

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
