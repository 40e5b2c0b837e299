"""The names of the axes of each quantity in the draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_MATRIX = ("basis", "basis_2")
_AXES: dict[str, tuple[str, ...]] = {
    "subject_label": ("subject",),
    "curve_label": ("curve",),
    "curve_atom": ("curve",),
    "atom_size": ("atom",),
    "atom_noise_var": ("atom",),
    "atom_coefficients": ("atom", "basis"),
    "atom_included": ("atom", "basis"),
    "coefficient_cov": _MATRIX,
    "curve_cov": _MATRIX,
    "weights": ("cluster",),
    "sorted_weights": ("size_rank",),
    "cluster_coefficients": ("cluster", "basis"),
    "effect_cov": ("cluster", *_MATRIX),
    "cluster_coefficient_cov": ("cluster", *_MATRIX),
    "noise_var": ("channel",),
    "membership": ("subject", "cluster"),
}


def axes(draws: Mapping[str, np.ndarray]) -> dict[str, tuple[str, ...]]:
    """Each quantity's axes. One of length 1 that all clusters share is called "shared"."""
    clusters = draws["weights"].shape[2] if "weights" in draws else 0
    named = {}
    for name, array in draws.items():
        own = _AXES.get(name, ())
        if len(own) != array.ndim - 2:
            own = tuple(f"{name}_dim_{axis}" for axis in range(array.ndim - 2))
        if own[:1] == ("cluster",) and array.shape[2] != clusters:
            own = ("shared", *own[1:])
        named[name] = ("chain", "draw", *own)
    return named


def dataset(draws: Mapping[str, np.ndarray], names: list[str], coords: dict[str, Any]) -> Any:
    """Some of the draws as an xarray Dataset. An axis without `coords` counts from 0."""
    import xarray as xr

    named = axes(draws)
    found = xr.Dataset({name: (named[name], draws[name]) for name in names})
    coords = {"size_rank": np.arange(1, found.sizes.get("size_rank", 0) + 1)} | coords
    return found.assign_coords(
        {axis: coords.get(str(axis), np.arange(size)) for axis, size in found.sizes.items()}
    )
