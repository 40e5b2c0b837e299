"""The one-call path: the recommended model for the shape of a study."""

import sys
from concurrent.futures import Executor
from typing import Any

import pandas as pd

from bayes_fclust.data.curves import Curves
from bayes_fclust.estimators.base import Estimator, check_curves
from bayes_fclust.estimators.spec import model_from_spec
from bayes_fclust.posterior.fit import Fit
from bayes_fclust.samplers.schedule import Sampling, whole_number

_MAX_CLUSTERS = 10**6
# Denser curves carry more columns than the model's usual 6; see docs/model-choice.md.
_COLUMNS_FROM_POINTS = {10: 8, 30: 12}


def cluster(
    curves: Curves,
    clusters: int | None = None,
    *,
    seed: int = 0,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    tolerance: float = 0.05,
    progress: bool = True,
    executor: Executor | None = None,
) -> Fit:
    """Cluster the subjects with the model recommended for the study's shape.

    The fit's first note says which model that is. The choice may improve between releases, so name
    a model yourself when a result must stay the same.

    With one curve a subject, `clusters` is the size of the mixture, and is chosen from the data if
    left out. With replicated curves it limits the point partition to that many groups. The other
    arguments are those of a model's `fit`.
    """
    check_curves(curves)
    sampling = Sampling(seed=seed, chains=chains, draws=draws, warmup=warmup, tolerance=tolerance)
    spec = recommended_spec(curves)
    model, limit = with_clusters(spec, clusters)
    note = explain(spec, curves)
    if progress:
        print(note, file=sys.stderr)
    return model._fit(
        curves, sampling, progress=progress, executor=executor, max_clusters=limit, notes=(note,)
    )


def recommended_spec(curves: Curves) -> dict[str, Any]:
    """The choice itself, as the content of a spec."""
    if curves.replicated:
        return {"model": "distribution-based", "curve_effects": True, "tails": "student"}
    spec: dict[str, Any] = {"model": "james-sugar", "tails": "student"}
    points = _usual_points(curves)
    for least, size in _COLUMNS_FROM_POINTS.items():
        if points >= least:
            spec["basis"] = {"kind": "natural-spline", "size": size}
    return spec


def explain(spec: dict[str, Any], curves: Curves) -> str:
    """One sentence that says which model was picked, and why."""
    shape = "Subjects have several curves" if curves.replicated else "Each subject has one curve"
    model = model_from_spec(spec)
    options = ", ".join(f"{key}={getattr(model, key)!r}" for key in spec if key != "model")
    return f"{shape}, so the {spec['model']} model was picked, with {options}."


def with_clusters(spec: dict[str, Any], clusters: int | None) -> tuple[Estimator, int | None]:
    """A model for that many clusters, and the limit on its point partition if it needs one."""
    if clusters is None:
        return model_from_spec(spec), None
    clusters = whole_number("clusters", clusters, 1, _MAX_CLUSTERS)
    if spec["model"] == "james-sugar":
        return model_from_spec(spec | {"clusters": clusters}), None
    return model_from_spec(spec), clusters


def _usual_points(curves: Curves) -> float:
    """The distinct times of the median curve, in the marker that has fewest."""
    times = pd.Series(curves.time).groupby([curves.marker, curves.curve]).nunique()
    return float(times.groupby(level=0).median().min())
