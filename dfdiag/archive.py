"""Versioned files of plain arrays: NumPy archives with a JSON header and no pickle."""

import json
import os
import uuid
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfdiag.exceptions import DataError
from dfdiag.version import __version__


def write_archive(
    target: Any, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    """Write to an open binary file, or atomically to a path."""
    stamp = {"kind": kind, "format": version, "dfdiag": __version__, **header}
    contents: dict[str, Any] = {"header": np.array(json.dumps(stamp)), **arrays}
    if hasattr(target, "write"):
        np.savez(target, **contents)
        return
    path = Path(target)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with open(partial, "wb") as file:
            np.savez(file, **contents)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def read_archive(
    source: Any, kind: str, newest: int
) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """The header and the arrays of a file of this `kind`, in any format up to `newest`."""
    if not hasattr(source, "read"):
        with open(source, "rb") as file:
            return read_archive(file, kind, newest)
    name = getattr(source, "name", "The file")
    try:
        with np.load(source, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(str(arrays.pop("header")))
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise DataError(f"{name} is not a dfdiag {kind} file, or is damaged.") from error
    if header.get("kind") != kind:
        raise DataError(f"{name} is a dfdiag {header.get('kind')} file, not a {kind} file.")
    if header["format"] > newest:
        raise DataError(
            f"{name} has format {header['format']}, from dfdiag {header['dfdiag']}; this version "
            f"reads up to {newest}. Upgrade dfdiag."
        )
    return header, arrays
