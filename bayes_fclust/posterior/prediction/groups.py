"""The groups `log_likelihood` and `posterior_predictive`, on as many draws as is quick."""

import numpy as np
import xarray as xr

from bayes_fclust.posterior.labels import spaced
from bayes_fclust.posterior.observer import Observer
from bayes_fclust.posterior.prediction.replicates import replicate
from bayes_fclust.posterior.protocol import Posterior
from bayes_fclust.posterior.timing import importance

_USUAL_NUMBERS, _MOST_NUMBERS = 2e7, 1e9  # in the log-likelihood's arrays, over all its draws
_FEWEST_DRAWS, _MOST_DRAWS = 200, 4000
_REPLICATES, _FEWEST_REPLICATES, _MOST_REPLICATED_VALUES = 100, 4, 1_000_000


def predictive_groups(posterior: Posterior) -> dict[str, xr.Dataset]:
    """A group that would be too slow or too large even on few draws is left out."""
    found = {}
    draws, numbers = default_draws(posterior)
    if numbers <= _MOST_NUMBERS:
        found["log_likelihood"] = log_likelihood_group(posterior, draws)
    replicates = min(_REPLICATES, _MOST_REPLICATED_VALUES // posterior.curves.n_observations)
    if replicates >= _FEWEST_REPLICATES:
        flat, coords = _thinned(posterior, replicates)
        if posterior.count == 1:  # an estimate, which can be replicated any number of times
            flat, coords["draw"] = flat.repeat(replicates), np.arange(replicates)
        coords["observation"] = np.arange(posterior.curves.n_observations)
        found["posterior_predictive"] = _dataset("value", replicate(posterior, flat), coords)
    return found


def default_draws(posterior: Posterior) -> tuple[int, float]:
    """How many draws get a log-likelihood, and about how many numbers that takes."""
    each = posterior.numbers_a_draw() * (importance.PARTICLES if posterior.design.align else 1)
    draws = min(posterior.count, int(np.clip(_USUAL_NUMBERS / each, _FEWEST_DRAWS, _MOST_DRAWS)))
    return draws, draws * each


def log_likelihood_group(posterior: Posterior, draws: int) -> xr.Dataset:
    """It is not called "value": ArviZ would pair its subjects with the observations."""
    flat, coords = _thinned(posterior, draws)
    coords["subject"] = posterior.coordinates()["subject"]
    return _dataset("subject_values", log_likelihood(posterior, flat), coords)


def log_likelihood(posterior: Posterior, draws: np.ndarray) -> np.ndarray:
    """Each fitted subject's in each draw, on the user's scale."""
    if posterior.design.align:
        return importance.log_likelihood(posterior, draws)
    gain = Observer(posterior, posterior.curves).log_jacobian(draws)
    return posterior.log_likelihood(draws) + gain


def _thinned(posterior: Posterior, most: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The same evenly spaced draws of every chain: their places among all, and coordinates."""
    chains, length = posterior.draws["subject_label"].shape[:2]
    coords = {"chain": np.arange(chains), "draw": spaced(length, max(1, most // chains))}
    return (length * coords["chain"][:, None] + coords["draw"]).ravel(), coords


def _dataset(name: str, values: np.ndarray, coords: dict[str, np.ndarray]) -> xr.Dataset:
    shape = [len(labels) for labels in coords.values()]
    return xr.Dataset({name: (list(coords), values.reshape(shape))}, coords)
