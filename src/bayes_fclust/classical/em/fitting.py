"""From a study and a model to a finished maximum-likelihood fit."""

import time
from concurrent.futures import Executor
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from bayes_fclust.classical.em import steps
from bayes_fclust.classical.em.climb import TOLERANCE, Summit
from bayes_fclust.classical.em.criteria import criteria
from bayes_fclust.classical.em.curvature import mean_covariances
from bayes_fclust.classical.em.problem import MOST_DF, Model, Problem
from bayes_fclust.classical.em.result import EMFit
from bayes_fclust.classical.em.search import MOST_SEARCHED, Search, maximum_likelihood
from bayes_fclust.data.curves import Curves
from bayes_fclust.data.wording import quote
from bayes_fclust.errors import InputError
from bayes_fclust.samplers.sampler import Run

_SAME_MAXIMUM = 0.01  # in log-likelihood


def fit_em(
    curves: Curves,
    model: Model,
    clusters: int,
    *,
    seed: int,
    starts: int,
    spec: dict[str, Any],
    notes: tuple[str, ...] = (),
    progress: bool = False,
    executor: Executor | None = None,
) -> EMFit:
    began = time.perf_counter()
    problem = Problem.of(curves, model, clusters)
    with tqdm(
        total=starts, desc="EM", unit="start", delay=3, leave=False, disable=not progress
    ) as bar:
        search = maximum_likelihood(
            problem, seed=seed, starts=starts, executor=executor, done=bar.update
        )
    expected = steps.expect(problem, search.parameters)
    settings = {
        "model": "james-sugar",
        "method": "em",
        "likelihood": "classification" if model.classify else "mixture",
        "clusters": clusters,
        "rank": model.rank,
        "covariance": model.covariance,
        "covariates": [channel.name for channel in model.design.channels if channel.basis is None],
        "tails": model.tails,
        "label_names": list(model.label_names),
        "criteria": criteria(problem, expected),
        "history": list(search.best.history),
        "starts": [_describe(summit) for summit in search.summits],
        "reached": _reached(search),
        "failures": _failures(search.best),
    }
    draws = {
        name: np.asarray(value)[None, None] for name, value in _draw(problem, expected).items()
    }
    run = Run(draws, seed, 0, 1, TOLERANCE, time.perf_counter() - began)
    notes = (*notes, *_notes(problem, search, expected))
    return EMFit(
        curves=curves, design=model.design, run=run, spec=spec, settings=settings, notes=notes
    )


def check_uncensored(curves: Curves) -> None:
    if curves.censoring.any():
        first = curves.curve_subject[curves.curve[np.flatnonzero(curves.censoring)[0]]]
        raise InputError(
            f"EM cannot fit censored values. The data has {np.count_nonzero(curves.censoring)}, "
            f"the first in subject {quote(curves.subjects[first])}. The Bayesian fit models them: "
            "use fit(), or leave out --em."
        )


def _draw(problem: Problem, expected: steps.Expectation) -> dict[str, Any]:
    """The estimate under the names of the sampler's draws."""
    point, labels = expected.parameters, expected.membership.argmax(0)
    draw = {
        "log_likelihood": expected.objective,
        "occupied_clusters": len(np.unique(labels)),
        "subject_label": labels.astype(np.int16),
        "membership": expected.membership.T,
        "weights": point.weights,
        "sorted_weights": np.sort(point.weights)[::-1],
        "cluster_coefficients": point.means,
        "cluster_coefficient_cov": mean_covariances(problem, point),
        "effect_cov": point.effect_cov,
        "noise_var": point.noise_var,
    }
    return draw if point.tail_df is None else draw | {"tail_df": point.tail_df}


def _describe(summit: Summit) -> dict[str, Any]:
    state = "converged" if summit.converged else "stopped early"
    return {
        "log_likelihood": summit.log_likelihood,
        "steps": len(summit.history) - 1,
        "state": "degenerate" if summit.defect else state,
    }


def _reached(search: Search) -> int:
    rivals = [one for one in search.summits if bool(one.defect) == bool(search.best.defect)]
    heights = np.array([one.log_likelihood for one in rivals or search.summits])
    return int(np.sum(heights > heights.max() - _SAME_MAXIMUM))


def _failures(best: Summit) -> list[str]:
    if best.defect:
        return [
            f"every start is degenerate, and in the best {best.defect}. Try fewer clusters, a "
            "smaller basis, a simpler covariance, no covariate with few values, or the Bayesian fit"
        ]
    if not best.converged:
        return [f"the likelihood was still rising after {len(best.history) - 1} steps"]
    return []


def _notes(problem: Problem, search: Search, expected: steps.Expectation) -> list[str]:
    notes, point = [], expected.parameters
    if len(search.summits) > 1 and _reached(search) == 1 and not search.best.defect:
        notes.append("Only one start reached the best maximum, so more starts may find a higher.")
    if problem.curves > MOST_SEARCHED and len(search.summits) > 1:
        notes.append(
            f"The starts were compared on about {MOST_SEARCHED:,} subjects, and the best was then "
            "fitted to all."
        )
    for channel, confounded in zip(problem.model.design.channels, problem.confounded, strict=True):
        if confounded and channel.basis is not None:
            notes.append(
                f"The basis has a column for every time of {quote(channel.name)}, so noise cannot "
                "be told from variation between subjects. It is all counted as variation."
            )
    if problem.learns_df and (point.tail_df or 0) > 0.99 * MOST_DF:
        notes.append("The degrees of freedom reached their bound: Gaussian tails fit as well.")
    if unclaimed := problem.clusters - len(np.unique(expected.membership.argmax(0))):
        notes.append(f"Of the {problem.clusters} clusters, the partition leaves {unclaimed} empty.")
    return notes
