"""The two places where saved results meet pickle: users' own models, and statsmodels' `load`."""

import io
import os
import pickle
import struct

import numpy as np

from dfdiag.archive import Target
from dfdiag.exceptions import DataError, ModelError
from dfdiag.models.core import CLASSES, ModelCore

# What a built-in model derives from its settings. A pickle of a user's subclass holds these too.
_DERIVED = tuple(f"dfdiag.models.{name}" for name in ("var", "dcc", "counts", "mean", "errors"))
# arch's compiled helpers, whose pickles change between its versions. The adapter makes new ones.
_COMPILED = "arch.univariate.recursions"
# A pickle of the call ``from_bytes(contents)``, around the length and the contents.
_OPENING = b"\x80\x04cdfdiag.models.storage\nfrom_bytes\n\x8e"
_CLOSING = b"\x85R."


def dump_model(model: ModelCore) -> bytes:
    """A model that is not wholly built in."""
    try:
        return pickle.dumps(model)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise ModelError(
            f"This model cannot be saved: {error}. Define its classes and functions at the top "
            "level of a module, or keep the estimates alone with save(path, remove_data=True)."
        ) from error


def load_model(contents: bytes) -> ModelCore:
    """The model, with whatever the package derives from its arguments built afresh."""
    try:
        model = _Unpickler(io.BytesIO(contents)).load()
    except Exception as error:  # Unpickling runs other libraries' code.
        raise DataError(
            f"The saved model cannot be unpickled ({type(error).__name__}: {error}). It needs "
            "the classes, and perhaps the library versions, with which it was saved."
        ) from error
    ours = [base for base in type(model).__mro__ if base.__module__.startswith("dfdiag.")]
    if ours[0] is CLASSES["DensityModel"]:
        return model
    rebuilt = model.on_data(model.dataset, model.nobs_fit)
    for name, value in vars(model).items():
        kept = not hasattr(type(model), name) and not isinstance(value, Discarded)
        if kept and not name.startswith("_"):
            vars(rebuilt).setdefault(name, value)
    return rebuilt


def envelope(contents: bytes) -> bytes:
    """An archive as a pickle that loads it."""
    return _OPENING + struct.pack("<Q", len(contents)) + contents + _CLOSING


def without_envelope(source: Target) -> io.BytesIO:
    """The archive in a path or a file, taken out of any envelope without unpickling it."""
    if isinstance(source, str | bytes | os.PathLike):
        with open(os.path.expanduser(source), "rb") as file:
            return without_envelope(file)
    contents = source.read()
    if isinstance(contents, str):
        raise DataError("Saved results are binary: open the file with mode 'rb', or pass its path.")
    if contents.startswith(_OPENING):
        contents = contents[len(_OPENING) + 8 : -len(_CLOSING)]
    archive = io.BytesIO(contents)
    archive.name = getattr(source, "name", "The file")
    return archive


class Discarded:
    """Stands in for an internal object, whose class may since have moved or changed."""

    def __new__(cls, *arguments: object, **keywords: object) -> "Discarded":
        return super().__new__(cls)

    def __setstate__(self, state: object) -> None:
        pass


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> object:
        if module.startswith("numpy._core") and np.__version__.startswith("1."):
            module = module.replace("._core", ".core", 1)  # An array that NumPy 2 wrote.
        if not module.startswith((*_DERIVED, _COMPILED)):
            return super().find_class(module, name)
        try:
            found = super().find_class(module, name)
        except (ImportError, AttributeError):
            return CLASSES.get(name, Discarded)
        # Format 1 has no spec, and its named tuples may have had other fields.
        return Discarded if isinstance(found, type) and issubclass(found, tuple) else found
