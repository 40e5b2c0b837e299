"""Writing a fit's file, and reading it back with care."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import xarray as xr

from bayes_fclust.errors import InputError
from bayes_fclust.posterior.storage import layout
from bayes_fclust.posterior.storage.whole import as_path, written_whole

if TYPE_CHECKING:
    from bayes_fclust.posterior.fit import Fit

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_COMPRESSED = {"zlib": True, "complevel": 1, "shuffle": True}
_WORTH_COMPRESSING = 4_096  # bytes
_FOREIGN = "this is not a fit saved by bayes-fclust. Give a file written by fit.save()."


def write(fit: "Fit", path: str | os.PathLike[str], overwrite: bool) -> None:
    with written_whole(path, overwrite, example="posterior.nc") as partial:
        tree = layout.to_tree(fit)
        tree.to_netcdf(partial, engine="h5netcdf", encoding=_encoding(tree))


def read(given: str | os.PathLike[str]) -> dict[str, Any]:
    """The arguments of `Fit`. The file holds numbers and JSON alone, so no code of its is run."""
    path = as_path(given, "posterior.nc")
    _check_signature(path)
    with _blaming_damage(path):
        with h5py.File(path, "r") as file:
            version = _format_version(path, file.attrs)
        with xr.open_datatree(path, engine="h5netcdf", mask_and_scale=False) as tree:
            header, arrays = tree.attrs["fit"], layout.essential_arrays(tree)
            if tree.attrs["checksum"] != layout.checksum(header, arrays):
                raise ValueError("its checksum does not match")
        return layout.fit_arguments(layout.Contents(json.loads(header), arrays), version)


def _encoding(tree: xr.DataTree) -> dict[str, Any]:
    return {
        group.path: {
            name: _COMPRESSED
            for name, variable in group.variables.items()
            if variable.dtype.kind in "iuf" and variable.nbytes > _WORTH_COMPRESSING
        }
        for group in tree.children.values()
    }


def _check_signature(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the file, such as {path / 'posterior.nc'}.")
    try:
        with path.open("rb") as file:
            start = file.read(len(_SIGNATURE))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    if start != _SIGNATURE:
        raise InputError(f"{path}: {'the file is empty, so ' if not start else ''}{_FOREIGN}")


def _format_version(path: Path, attributes: Any) -> int:
    if str(attributes.get("format")) != layout.FORMAT_NAME:
        raise InputError(f"{path}: {_FOREIGN}")
    version = int(attributes["format_version"].item())
    if version > layout.FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, newer than format {layout.FORMAT_VERSION}, which this "
            "version of bayes-fclust reads. Upgrade: pip install --upgrade bayes-fclust"
        )
    return version


@contextmanager
def _blaming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # HDF5 and the layers above it report damage in many ways
        raise InputError(
            f"{path}: the file is damaged or incomplete. Copy it again, or repeat the fit."
        ) from error
