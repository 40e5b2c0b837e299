"""The groups `log_likelihood` and `posterior_predictive`, on as many draws as is quick."""

import numpy as np
import xarray as xr

from bayes_fclust.posterior.labels import spaced
from bayes_fclust.posterior.prediction.pointwise import log_likelihood, microseconds_a_draw
from bayes_fclust.posterior.prediction.replicates import replicate
from bayes_fclust.posterior.sample import Sample

_USUAL_MICROSECONDS, _MOST_MICROSECONDS = 1.5e6, 6e6
_FEWEST_DRAWS, _MOST_DRAWS = 200, 4000
_REPLICATES, _FEWEST_REPLICATES, _MOST_REPLICATED_VALUES = 100, 4, 1_000_000


def predictive_groups(sample: Sample) -> dict[str, xr.Dataset]:
    """A group that would be too slow or too large even on few draws is left out."""
    found = {}
    draws, seconds = default_draws(sample)
    if seconds * 1e6 <= _MOST_MICROSECONDS:
        found["log_likelihood"] = log_likelihood_group(sample, draws)
    replicates = min(_REPLICATES, _MOST_REPLICATED_VALUES // sample.curves.n_observations)
    if replicates >= _FEWEST_REPLICATES:
        flat, coords = _thinned(sample, replicates)
        if sample.count == 1:  # an estimate, which can be replicated any number of times
            flat, coords["draw"] = flat.repeat(replicates), np.arange(replicates)
        coords["observation"] = np.arange(sample.curves.n_observations)
        found["posterior_predictive"] = _dataset("value", replicate(sample, flat), coords)
    return found


def default_draws(sample: Sample) -> tuple[int, float]:
    """How many draws get a log-likelihood, and about how many seconds that takes."""
    cost = microseconds_a_draw(sample)
    draws = min(sample.count, int(np.clip(_USUAL_MICROSECONDS / cost, _FEWEST_DRAWS, _MOST_DRAWS)))
    return draws, draws * cost / 1e6


def log_likelihood_group(sample: Sample, draws: int) -> xr.Dataset:
    """It is not called "value": ArviZ would pair its subjects with the observations."""
    flat, coords = _thinned(sample, draws)
    coords["subject"] = sample.coordinates()["subject"]
    return _dataset("subject_values", log_likelihood(sample, flat), coords)


def _thinned(sample: Sample, most: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The same evenly spaced draws of every chain: their places among all, and coordinates."""
    chains, length = sample.draws["subject_label"].shape[:2]
    coords = {"chain": np.arange(chains), "draw": spaced(length, max(1, most // chains))}
    return (length * coords["chain"][:, None] + coords["draw"]).ravel(), coords


def _dataset(name: str, values: np.ndarray, coords: dict[str, np.ndarray]) -> xr.Dataset:
    shape = [len(labels) for labels in coords.values()]
    return xr.Dataset({name: (list(coords), values.reshape(shape))}, coords)
