"""Versioned files of plain arrays: NumPy archives with a JSON header and no pickle."""

import errno
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dfdiag.exceptions import DataError
from dfdiag.version import __version__

Target: TypeAlias = str | os.PathLike[str] | BinaryIO


def write_archive(
    target: Any, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    """Write to an open binary file, or atomically to a path."""
    stamp = {"kind": kind, "format": version, "dfdiag": __version__, **header}
    contents: dict[str, Any] = {"header": np.array(json.dumps(stamp)), **arrays}
    if hasattr(target, "write"):
        np.savez(target, **contents)
        return
    with write_atomically(target) as file:
        np.savez(file, **contents)


@contextmanager
def write_atomically(target: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `target` only once it is whole.

    A link is written through, an existing file keeps its mode, and errors name `target`.
    """
    path = Path(os.path.realpath(os.path.expanduser(target)))
    if os.path.exists(target) and not os.path.isfile(target):
        with open(target, "wb") as file:  # A pipe or a device must not be replaced.
            yield file
        return
    partial = path.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    try:
        if path.exists() and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        with open(partial, "wb") as file:
            if path.exists():
                shutil.copymode(path, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(target)) from None
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def damage_reported(source: Any, kind: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading a file's contents into one error that names it."""
    try:
        yield
    except (DataError, ImportError):
        raise
    except Exception as error:  # Damaged bytes can raise almost anything in zipfile and NumPy.
        raise DataError(
            f"{_name(source)} is not a dfdiag {kind} file, or is damaged. Restore it from a "
            "copy, or make it again."
        ) from error


def read_archive(
    source: Any, kind: str, newest: int
) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """The header and the arrays of a file of this `kind`, in any format up to `newest`."""
    return read_any(source, {kind: newest})


def read_any(
    source: Any, newest: Mapping[str, int]
) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Like `read_archive`, for any of several kinds, each with its newest format."""
    if not hasattr(source, "read"):
        with open(os.path.expanduser(source), "rb") as file:
            return read_any(file, newest)
    name, wanted = _name(source), next(iter(newest))
    with damage_reported(source, wanted):
        with np.load(source, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(str(arrays.pop("header")))
        kind = header["kind"]
        if kind not in newest:
            raise DataError(f"{name} is a dfdiag {kind} file, not a {wanted} file.")
        if header["format"] > newest[kind]:
            raise DataError(
                f"{name} has format {header['format']}, from dfdiag {header['dfdiag']}; this "
                f"version reads up to {newest[kind]}. Upgrade dfdiag."
            )
    return header, arrays


def _name(source: Any) -> str:
    return str(getattr(source, "name", "The file") if hasattr(source, "read") else source)
