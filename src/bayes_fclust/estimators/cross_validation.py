"""K-fold cross-validation by subject."""

from concurrent.futures import Executor
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from bayes_fclust.data.curves import Curves
from bayes_fclust.errors import ConvergenceWarning, InputError
from bayes_fclust.estimators.base import Estimator, check_curves, check_flag, warn_user
from bayes_fclust.posterior.prediction.score import Score
from bayes_fclust.samplers.executors import run_grid
from bayes_fclust.samplers.schedule import Sampling, whole_number


def cross_validate(
    model: Estimator,
    curves: Curves,
    folds: int,
    sampling: Sampling,
    em: bool,
    progress: bool,
    executor: Executor | None,
) -> Score:
    check_curves(curves)
    check_flag("em", em)
    if curves.n_subjects < 2:
        raise InputError("Cross-validation needs at least two subjects, and the study has one.")
    if em and model.name != "james-sugar":
        raise InputError(f"em: the {model.name} model has no EM fit. Leave em out.")
    folds = whole_number("folds", folds, 2, curves.n_subjects)
    fold = np.random.default_rng(sampling.seed).permutation(curves.n_subjects) % folds
    scored = run_grid(
        partial(_score_fold, model, curves, sampling, em),
        [fold == one for one in range(folds)],
        executor=executor,
        progress="Folds" if progress else None,
    )
    index = pd.Index(curves.subjects, name="subject")
    elpd = pd.concat([density for density, _ in scored]).reindex(index)
    problems: tuple[str, ...] = ()
    if failed := [str(one + 1) for one, (_, converged) in enumerate(scored) if not converged]:
        problems = (
            f"{len(failed)} of the {folds} fits did not converge (fold {', '.join(failed)}), so "
            "the score may change with the seed. Fit the whole study to see why.",
        )
        warn_user(problems[0], ConvergenceWarning)
    pointwise = pd.DataFrame({"elpd": elpd, "fold": fold + 1}, index)
    return Score(f"{folds}-fold cross-validation", pointwise, problems)


def _score_fold(
    model: Estimator, curves: Curves, sampling: Sampling, em: bool, left_out: np.ndarray
) -> tuple[pd.Series, bool]:
    kept = curves.subset(~left_out)
    if em:
        fit = cast(Any, model).fit_em(kept, seed=sampling.seed, progress=False)
    else:
        fit = model._fit(kept, sampling, warn=False)
    prediction = fit.predict(curves.subset(left_out), seed=sampling.seed)
    return prediction.log_density, bool(fit.diagnostics().converged)
