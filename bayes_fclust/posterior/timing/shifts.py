"""Each curve's timing, in the user's units."""

from numbers import Real

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_fclust.data.curves import Curves
from bayes_fclust.errors import InputError
from bayes_fclust.models.curve.timing import Warp
from bayes_fclust.posterior.bands import mean_and_interval
from bayes_fclust.posterior.profiles import cluster_average
from bayes_fclust.posterior.protocol import Posterior

_DRAWS = 2000


def warp_of(posterior: Posterior) -> Warp:
    if posterior.design.warp is None:
        raise InputError(
            "This fit did not align its curves, so they have no shifts. Fit bf.Multilevel or "
            'bf.JamesSugar with align="shift", or add --align shift.'
        )
    return posterior.design.warp


def shift_table(
    posterior: Posterior, study: Curves, interval: float, at: float | None
) -> pd.DataFrame:
    """`study` is the one whose timings the posterior holds."""
    warp, own = warp_of(posterior), posterior.taken("timing", posterior.spaced(_DRAWS))
    timing = own * warp.units
    if at is not None:
        if isinstance(at, bool) or not isinstance(at, Real) or not np.isfinite(at):
            raise InputError(f"at: give one time, as a number in the data's units, not {at!r}.")
        timing[..., 0] = warp.recorded(np.asarray(at, float), own) - at
    shift, *stretch = np.moveaxis(mean_and_interval(timing.T, interval), 1, 0)
    table = {"subject": pd.Index(study.subjects)[study.curve_subject]}
    if study.replicated:
        table["curve"] = pd.Index(study.curve_names)
    table |= dict(zip(("shift", "lower", "upper"), shift, strict=True))
    for logs in stretch:
        table |= dict(zip(("stretch", "stretch_lower", "stretch_upper"), np.exp(logs), strict=True))
    return pd.DataFrame(table)


def aligned_times(posterior: Posterior) -> Float[np.ndarray, " observation"]:
    """When each value would have come, had its curve kept the timing of its cluster's mean."""
    warp, study, clustering = warp_of(posterior), posterior.curves, posterior.clustering()
    own = posterior.flat("timing").mean(0, dtype=float)
    means = posterior.component_means[..., -own.shape[1] :]
    usual = cluster_average(posterior, "subject", clustering, means).mean(0)
    usual = usual[clustering.labels[study.curve_subject]]
    return warp.recorded(warp.aligned(study.time, own[study.curve]), usual[study.curve])
