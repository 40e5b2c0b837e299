"""A fit in ArviZ's layout. This is the one module that knows ArviZ."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayes_fclust.posterior.axes import dataset
from bayes_fclust.posterior.mixing import is_constant

if TYPE_CHECKING:
    from bayes_fclust.posterior.fit import Fit

DRAW_GROUPS = ("posterior", "latent")

_MOST_PLOTTED_WEIGHTS = 10  # ArviZ refuses figures of more than 40 panels


def to_arviz(fit: "Fit") -> Any:
    """A DataTree for ArviZ 1.x, and an InferenceData for 0.23."""
    import arviz as az

    found = groups(fit)
    if az.__version__.startswith("0."):
        return az.InferenceData(**found)
    return xr.DataTree.from_dict(found)


def pareto_smoothed_loo(log_likelihood: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Each subject's leave-one-out log density and Pareto k. Thinned draws count as independent."""
    import arviz as az

    found = {"posterior": log_likelihood.isel(subject=0), "log_likelihood": log_likelihood}
    if az.__version__.startswith("0."):
        result = az.loo(az.InferenceData(**found), pointwise=True, reff=1.0, scale="log")
        return result.loo_i.to_numpy(), result.pareto_k.to_numpy()
    result = az.loo(xr.DataTree.from_dict(found), pointwise=True, reff=1.0)
    return result.elpd_i.to_numpy(), result.pareto_k.to_numpy()


def groups(fit: "Fit") -> dict[str, xr.Dataset]:
    """ArviZ summarises and plots all of `posterior`, so only small label-free draws go there."""
    draws, coords = fit.run.draws, fit._sample.coordinates()
    small = sorted(name for name, array in draws.items() if _is_plotted(name, array))
    found = {
        "posterior": dataset(draws, small, coords),
        "latent": dataset(draws, [name for name in draws if name not in small], coords),
    }
    found |= _data_groups(fit, coords)
    found |= {name: group.copy() for name, group in fit._predictive_groups.items()}
    for group in found.values():
        group.attrs["inference_library"] = "bayes-fclust"
        group.attrs["inference_library_version"] = fit.versions.get("bayes-fclust", "")
    return found


def _is_plotted(name: str, array: np.ndarray) -> bool:
    """A constant is not: it has no R-hat, and it breaks ArviZ's rank plot."""
    if name == "log_posterior":
        return True
    few_weights = name == "sorted_weights" and array.shape[2] <= _MOST_PLOTTED_WEIGHTS
    return (array.ndim == 2 or few_weights) and not is_constant(array)


def _data_groups(fit: "Fit", coords: dict[str, Any]) -> dict[str, xr.Dataset]:
    curves = fit.curves
    rows = {"observation": np.arange(curves.n_observations)}
    constant = {
        "time": ("observation", curves.time),
        "observation_curve": ("observation", curves.curve),
        "marker": ("observation", curves.marker),
        "censoring": ("observation", curves.censoring),
        "curve_subject": ("curve", curves.curve_subject),
    }
    return {
        "observed_data": xr.Dataset({"value": ("observation", curves.value)}, rows),
        "constant_data": xr.Dataset(constant, rows | {"curve": coords["curve"]}),
    }
