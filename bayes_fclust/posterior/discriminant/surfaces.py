"""The law of curves and covariates within a cluster: covariances, and the covariates' means."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from bayes_fclust.errors import InputError
from bayes_fclust.models.design import Design
from bayes_fclust.posterior.bands import mean_and_interval
from bayes_fclust.posterior.discriminant.identified import Grid
from bayes_fclust.posterior.labels import spaced
from bayes_fclust.posterior.protocol import Posterior
from bayes_fclust.samplers.schedule import whole_number

_MOST_DRAWS = 200


def covariance(
    posterior: Posterior, cluster: int | None, times: ArrayLike | None, *, correlation: bool
) -> pd.DataFrame:
    """The posterior mean of the surface, between all markers' times and the covariates."""
    design, grid = posterior.design, Grid.of(posterior.design, times)
    laws = posterior.cluster_laws("covariance")
    chosen = spaced(len(laws.draw), _MOST_DRAWS)
    weights = laws.weights[chosen]
    if cluster is not None:
        place = whole_number("cluster", cluster, 1, weights.shape[1]) - 1
        weights = np.broadcast_to(np.arange(weights.shape[1]) == place, weights.shape)
    covs = (weights[..., None, None] * laws.effect_cov[chosen]).sum(1)
    # A covariate is measured once, so its noise cannot be told from its effect.
    is_scalar = grid.points["time"].isna().to_numpy()
    noises = laws.noise_var[chosen][:, grid.channel] * is_scalar
    total = np.zeros((len(grid.rows),) * 2)
    for cov, noise in zip(covs, noises, strict=True):
        surface = grid.rows @ cov @ grid.rows.T + np.diag(noise)
        sd = np.sqrt(np.maximum(np.diag(surface), 1e-150))
        total += surface / np.outer(sd, sd) if correlation else surface
    if not correlation:
        scale = np.array([channel.tangent[1] for channel in design.channels])[grid.channel]
        total *= np.outer(scale, scale)
    index = pd.MultiIndex.from_frame(grid.points)
    if len(design.channels) == 1:
        index = index.droplevel("marker")
    return pd.DataFrame(total / len(covs), index, index)


def covariate_means(
    design: Design, means: Float[np.ndarray, "draw cluster basis"], interval: float
) -> pd.DataFrame:
    frames = []
    for index, channel in enumerate(design.channels):
        if channel.basis is None:
            draws = channel.to_user(means[..., design.column_channel == index][..., 0])
            mean, lower, upper = mean_and_interval(draws.T, interval)
            names = {"cluster": np.arange(len(mean)) + 1, "covariate": channel.name}
            frames.append(pd.DataFrame(names | {"mean": mean, "lower": lower, "upper": upper}))
    if not frames:
        raise InputError("The model has no covariates. Name them in JamesSugar(covariates=[...]).")
    return pd.concat(frames, ignore_index=True)
