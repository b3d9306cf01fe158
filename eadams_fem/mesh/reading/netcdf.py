"""The variables of a netCDF file, through whichever library is at hand for its kind."""

from __future__ import annotations

import contextlib
import importlib.util
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from ...core.errors import InputError
from ...core.text import decoded
from .raw import truncated

HDF5 = b"\x89HDF\r\n\x1a\n"
CLASSIC = (b"CDF\x01", b"CDF\x02")
CDF5 = b"CDF\x05"


@contextlib.contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    try:
        import h5py
    except ImportError as error:
        raise InputError(f"{path.name} is an HDF5 file, which needs 'pip install h5py'") from error
    path.open("rb").close()  # so that a missing file is not called damaged
    try:
        # Many cluster file systems have no locks, and reading needs none.
        file = h5py.File(path, "r", locking=False)
    except OSError as error:
        raise InputError(f"HDF5 cannot open {path.name}: {error}") from error
    with file:
        yield file


@contextlib.contextmanager
def open_netcdf(path: Path, data: bytes) -> Iterator[tuple[Any, Any]]:
    """The file, which has the global attributes, and its variables by name."""
    if data.startswith(CLASSIC):
        try:
            file = netcdf_file(io.BytesIO(data))
        except (ValueError, IndexError, TypeError, KeyError) as error:
            raise truncated("its netCDF data") from error
        with file:
            yield file, file.variables
    elif not data.startswith((HDF5, CDF5)):
        raise InputError("it is not a netCDF file, as an Exodus file must be")
    elif data.startswith(HDF5) and (_has("h5py") or not _has("netCDF4")):
        with open_hdf5(path) as file:
            yield file, file
    elif not _has("netCDF4"):
        raise InputError("it is in netCDF's CDF-5 format, which needs 'pip install netCDF4'")
    else:
        import netCDF4

        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            file.set_auto_chartostring(False)
            yield file, file.variables


def _has(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


def attribute(owner: Any, name: str) -> str:
    value = owner.attrs.get(name, "") if hasattr(owner, "attrs") else getattr(owner, name, "")
    return word(value) if isinstance(value, bytes) else value if isinstance(value, str) else ""


def word(characters: Any) -> str:
    """Text from a padded array of characters."""
    return decoded(np.asarray(characters).tobytes().partition(b"\0")[0]).strip()
