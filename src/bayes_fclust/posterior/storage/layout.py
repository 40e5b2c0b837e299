"""What a saved fit holds and where. docs/saved-fits.md describes it for readers of the file."""

import json
import zlib
from collections.abc import Callable
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fclust.data.curves import ColumnNames, Curves
from bayes_fclust.data.time_axis import TimeAxis
from bayes_fclust.models.design import Design
from bayes_fclust.posterior.interchange import DRAW_GROUPS, groups
from bayes_fclust.posterior.storage import columns
from bayes_fclust.samplers.sampler import Run

if TYPE_CHECKING:
    from bayes_fclust.posterior.fit import Fit

FORMAT_NAME = "bayes-fclust"
FORMAT_VERSION = 1
ESSENTIAL_GROUPS = (*DRAW_GROUPS, "observed_data", "constant_data", "covariates")


class Contents(NamedTuple):
    """All that a fit is rebuilt from. Other groups are derived, and saved for ArviZ's sake."""

    header: dict[str, Any]
    arrays: dict[str, np.ndarray]  # by "group/variable"


# For each old format, the function that turns its contents into those of the next.
MIGRATIONS: dict[int, Callable[[Contents], Contents]] = {}

_CURVE_ARRAYS = {
    "value": "observed_data/value",
    "time": "constant_data/time",
    "curve": "constant_data/observation_curve",
    "marker": "constant_data/marker",
    "censoring": "constant_data/censoring",
    "curve_subject": "constant_data/curve_subject",
}


def to_tree(fit: "Fit") -> xr.DataTree:
    covariates = [columns.encode(column) for _, column in fit.curves.covariates.items()]
    found = groups(fit)
    if covariates:
        found["covariates"] = xr.Dataset(
            {f"column_{at}": ("observation", pair[0]) for at, pair in enumerate(covariates)}
        )
    tree = xr.DataTree.from_dict(found)
    header = json.dumps(_header(fit, [described for _, described in covariates]), default=_plain)
    tree.attrs = {
        "format": FORMAT_NAME,
        "format_version": FORMAT_VERSION,
        "fit": header,
        "checksum": checksum(header, essential_arrays(tree)),
    }
    return tree


def essential_arrays(tree: xr.DataTree) -> dict[str, np.ndarray]:
    return {
        f"{group}/{name}": variable.to_numpy()
        for group in ESSENTIAL_GROUPS
        if group in tree.children
        for name, variable in tree[group].data_vars.items()
    }


def checksum(header: str, arrays: dict[str, np.ndarray]) -> str:
    """CRC-32 of the header, then of each array's path and little-endian bytes, by path."""
    total = zlib.crc32(header.encode())
    for path, array in sorted(arrays.items()):
        little = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        total = zlib.crc32(little.data, zlib.crc32(path.encode(), total))
    return f"{total:08x}"


def fit_arguments(contents: Contents, version: int) -> dict[str, Any]:
    """The arguments of `Fit`, from contents of this format or an earlier one."""
    for old in range(version, FORMAT_VERSION):
        contents = MIGRATIONS[old](contents)
    header, arrays = contents
    drawn = {
        path.partition("/")[2]: array
        for path, array in arrays.items()
        if path.partition("/")[0] in DRAW_GROUPS
    }
    return {
        "curves": _curves(header, arrays),
        "design": Design.from_dict(header["design"]),
        "run": Run(draws={name: drawn[name] for name in header["draws"]}, **header["run"]),
        "spec": header["spec"],
        "settings": header["settings"],
        "notes": tuple(header["notes"]),
        "versions": header["versions"],
    }


def _header(fit: "Fit", covariates: list[columns.Description]) -> dict[str, Any]:
    return {
        "spec": fit.spec,
        "settings": fit.settings,
        "run": _other_fields(fit.run, {"draws"}),
        "versions": fit.versions,
        "notes": fit.notes,
        "draws": list(fit.run.draws),
        "design": fit.design.to_dict(),
        "curves": _other_fields(fit.curves, {*_CURVE_ARRAYS, "covariates"}),
        "covariates": covariates,
    }


def _curves(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Curves:
    given = _with_tuples(header["curves"])
    given["names"] = ColumnNames(**_with_tuples(given["names"]))
    given["time_axis"] = TimeAxis(**_with_tuples(given["time_axis"]))
    given |= {name: arrays[path] for name, path in _CURVE_ARRAYS.items()}
    decoded = [
        columns.decode(arrays[f"covariates/column_{place}"], described)
        for place, described in enumerate(header["covariates"])
    ]
    empty = pd.DataFrame(index=range(len(given["value"])))
    return Curves(**given, covariates=pd.concat(decoded, axis=1) if decoded else empty)


def _other_fields(record: Any, left_out: set[str]) -> dict[str, Any]:
    kept = (field.name for field in fields(record) if field.name not in left_out)
    return {name: getattr(record, name) for name in kept}


def _with_tuples(plain: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in plain.items()}


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else asdict(value)
