"""Each curve as the model sees it, without its noise."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_fclust.errors import InputError
from bayes_fclust.models.design import Observations
from bayes_fclust.posterior.bands import band_frame, check_probability, marker_times
from bayes_fclust.posterior.labels import blocks
from bayes_fclust.posterior.latents import CurveSampler, select_curves
from bayes_fclust.posterior.sample import Sample

_DRAWS = 1_000
_MOST_CURVES = 5_000  # unless they are asked for by name


def reconstruct(
    sample: Sample, subjects: Any, times: ArrayLike | None, interval: float, noise: bool
) -> pd.DataFrame:
    check_probability("interval", interval)
    marker_times(sample.design, times)
    curves, chosen = sample.curves, np.arange(sample.curves.n_curves)
    if subjects is not None:
        chosen = chosen[np.isin(curves.curve_subject, sample.places("subject", subjects))]
    elif len(chosen) > _MOST_CURVES:
        raise InputError(
            f"Bands for all {len(chosen):,} curves would take long. Choose some with "
            "subjects=[...], or ask for all with subjects=fit.curves.subjects."
        )
    observed, rng = sample.design.observations(curves), np.random.default_rng(0)
    frames = [
        _bands(rng, sample, observed, chosen[block], times, interval, noise)
        for block in blocks(len(chosen), _DRAWS * sample.design.size, 1 << 24)
    ]
    frame = pd.concat(frames, ignore_index=True)
    curve = frame.pop("unit").to_numpy()
    frame.insert(0, "curve", pd.Index(curves.curve_names)[curve])
    frame.insert(0, "subject", pd.Index(curves.subjects)[curves.curve_subject[curve]])
    return frame


def _bands(
    rng: np.random.Generator,
    sample: Sample,
    observed: Observations,
    chosen: np.ndarray,
    times: ArrayLike | None,
    interval: float,
    noise: bool,
) -> pd.DataFrame:
    design = sample.design
    sampler = CurveSampler(design, select_curves(observed, chosen), len(chosen))
    coefficients = np.empty((_DRAWS, len(chosen), design.size))
    noise_sd = np.empty((_DRAWS, len(chosen), len(design.channels)))
    # A short run's draws are used several times over, each time with new latent quantities.
    for place, draw in enumerate(np.resize(sample.spaced(_DRAWS), _DRAWS)):
        components = sample.components(draw)
        latents = sampler.draw(rng, components, _component(rng, sample, draw, chosen))
        coefficients[place] = latents.coefficients
        noise_sd[place] = np.sqrt(np.outer(latents.variance, components.noise_var))

    def errors(unit: int, marker: int, shape: tuple[int, ...]) -> np.ndarray:
        return noise_sd[:, unit, marker] * rng.standard_normal(shape[1])

    frame = band_frame(design, coefficients, times, interval, errors if noise else None)
    return frame.assign(unit=chosen[frame["unit"]])


def _component(
    rng: np.random.Generator, sample: Sample, draw: int, chosen: np.ndarray
) -> np.ndarray:
    """A maximum-likelihood fit has probabilities of membership in place of label draws."""
    if "membership" not in sample.draws:
        return sample.curve_component(draw)[chosen]
    below = np.cumsum(sample.value("membership", draw)[chosen], axis=1)[:, :-1]
    return (below < rng.random((len(chosen), 1))).sum(axis=1)
