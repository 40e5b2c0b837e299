"""The record of a fit: its settings, its software, and a methods paragraph for a paper."""

from typing import Any

import numpy as np

from bayes_fclust.posterior.diagnostics import MAX_RHAT, MIN_ESS
from bayes_fclust.posterior.fit import Fit
from bayes_fclust.reporting.page.glossary import meaning
from bayes_fclust.reporting.page.phrases import figure, listed, many, rounded
from bayes_fclust.reporting.page.tables import Cell, Table
from bayes_fclust.reporting.plot.frames import is_em

REFERENCES = {
    "Binder, 1978": "Binder, D. A. (1978). Bayesian cluster analysis. Biometrika, 65(1), 31–38. "
    "doi:10.1093/biomet/65.1.31",
    "Denti et al., 2023": "Denti, F., Camerlenghi, F., Guindani, M. and Mira, A. (2023). A common "
    "atoms model for the Bayesian nonparametric analysis of nested data. Journal of the American "
    "Statistical Association, 118(541), 405–416. doi:10.1080/01621459.2021.1933499",
    "James and Sugar, 2003": "James, G. M. and Sugar, C. A. (2003). Clustering for sparsely "
    "sampled functional data. Journal of the American Statistical Association, 98(462), 397–408. "
    "doi:10.1198/016214503000189",
    "Phan et al., 2019": "Phan, D., Pradhan, N. and Jankowiak, M. (2019). Composable effects for "
    "flexible and accelerated probabilistic programming in NumPyro. arXiv:1912.11554",
    "Rodriguez and Dunson, 2014": "Rodriguez, A. and Dunson, D. B. (2014). Functional clustering "
    "in nested designs: modeling variability in reproductive epidemiology studies. Annals of "
    "Applied Statistics, 8(3). doi:10.1214/14-AOAS751",
    "Vehtari et al., 2021": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, "
    "P.-C. (2021). Rank-normalization, folding, and localization: an improved R-hat for assessing "
    "convergence of MCMC. Bayesian Analysis, 16(2), 667–718. doi:10.1214/20-BA1221",
}

_BASES = {
    "truncated-power": "truncated power",
    "natural-spline": "natural cubic spline",
    "b-spline": "B-spline",
    "fourier": "Fourier",
    "identity": "indicator (one function for each time)",
}
_PARAMETERS = {"InverseGamma": "shape {}, scale {}", "Gamma": "shape {}, rate {}"}


def paragraph(fit: Fit) -> str:
    sentences = [_data(fit), *_model(fit), *(_search(fit) if is_em(fit) else _sampling(fit))]
    library = "" if is_em(fit) else ", which is built on NumPyro (Phan et al., 2019)"
    version = fit.versions.get("bayes-fclust", "")
    return " ".join([*sentences, f"We used bayes-fclust {version}{library}."])


def references(text: str) -> list[str]:
    return [entry for citation, entry in REFERENCES.items() if citation in text]


def settings_table(fit: Fit) -> Table:
    settings = {"basis": _basis(fit)} | {
        name: value
        for name, value in fit.settings.items()
        if meaning(name) and value is not None and (not isinstance(value, list | tuple) or value)
    }
    rows = [[Cell(x), Cell(_setting(value)), Cell(meaning(x))] for x, value in settings.items()]
    caption = "The model's arguments, with their defaults filled in."
    if not is_em(fit):
        caption += " Priors are on the model's scale. A learned quantity shows its prior."
    return Table(caption, ["Argument", "Value or prior", "Meaning"], rows)


def _data(fit: Fit) -> str:
    curves = fit.curves
    what = listed(f"“{name}”" for name in curves.names.values if name != "value")
    source = many(curves.n_subjects, "subject")
    if curves.replicated:
        source = f"{many(curves.n_curves, 'curve')} from {source}"
    censored = np.count_nonzero(curves.censoring)
    return (
        f"We analysed {many(curves.n_observations, 'measurement')}{what and f' of {what}'} in "
        f"{source}"
        f"{', on the log scale' if curves.log else ''}"
        f"{f', with {censored:,} of them censored at a detection limit' if censored else ''}."
    )


def _model(fit: Fit) -> list[str]:
    settings = fit.settings
    if fit.model == "james-sugar":
        clusters = many(fit.run.draws["weights"].shape[-1], "cluster")
        form = settings.get("covariance", "common")
        rank = f", cluster means of rank {settings['rank']}" if settings.get("rank") else ""
        sentences = [
            f"Subjects were clustered by a{'' if is_em(fit) else ' Bayesian form of the'} mixture "
            f"of random-effects curves (James and Sugar, 2003), with {clusters}{rank} and the "
            f"“{form}” form of covariance."
        ]
        if not fit.spec.get("clusters") and not settings.get("labels"):
            sentences.append("The number of clusters was chosen by BIC among EM fits.")
    else:
        by = "the distribution of their curves, and curves within them, with a nested"
        by = by if fit._sample.nested else "their mean curves, with a"
        sentences = [
            f"Subjects were clustered by {by} generalized Dirichlet process mixture "
            "(Rodriguez and Dunson, 2014)."
        ]
    sentences.append(f"Curves were expanded in {_basis(fit)}.")
    options = {
        "shared_atoms": "All clusters shared one set of curve types (Denti et al., 2023).",
        "curve_effects": "Each curve had its own random effects on the coefficients.",
        "covariates": f"The clustering also used {listed(settings.get('covariates') or ())}.",
        "labels": f"Known labels were taken from “{settings.get('labels')}”.",
    }
    sentences += [text for name, text in options.items() if settings.get(name)]
    if settings.get("tails") == "student":
        sentences.append("A curve's departure from its mean followed a multivariate Student law.")
    return sentences


def _sampling(fit: Fit) -> list[str]:
    found, run = fit.diagnostics(), fit.run
    thinned = f", keeping one sweep in {run.thinning}" if run.thinning > 1 else ""
    ess = figure(found.min_ess // 1, ",.0f")
    verdict = "met" if found.converged else "DID NOT MEET"
    return [
        f"We sampled the posterior with {many(found.chains, 'Markov chain')} from dispersed starts "
        f"(seed {run.seed}), with {many(found.draws, 'draw')} each after "
        f"{many(run.warmup, 'warm-up sweep')}{thinned}.",
        f"The run {verdict} our rule for convergence: among quantities that do not depend on the "
        f"labels, the largest rank-normalised R-hat was {figure(found.max_rhat, '.3f')} (limit "
        f"{MAX_RHAT}) and the smallest bulk effective sample size {ess} "
        f"(at least {MIN_ESS}; Vehtari et al., 2021), and the largest Monte Carlo standard error "
        f"of a co-clustering probability was {figure(found.coclustering_error, '.3f')} (limit "
        f"{found.tolerance:g}).",
        "We report the partition found to minimise the posterior expected Binder loss with equal "
        "costs (Binder, 1978), and pointwise equal-tailed 90% credible intervals.",
    ]


def _search(fit: Any) -> list[str]:
    found = fit.diagnostics()
    verdict = found._figures if found.converged else "the search DID NOT CONVERGE"
    return [
        f"We maximised the {fit.settings['likelihood']} likelihood by the EM algorithm from "
        f"{many(len(found.table), 'start')} (seed {fit.run.seed}), to a log-likelihood of "
        f"{figure(fit.log_likelihood, ',.2f')}; {verdict}.",
        "Each subject was assigned to its most probable cluster. Bands of the cluster means are "
        "pointwise 90% confidence bands from the observed information.",
    ]


def _basis(fit: Fit) -> str:
    placed: Any = fit.design.channels[0].basis
    kind, degree = placed.basis.kind, getattr(placed.basis, "degree", None)
    name = f"{_BASES.get(kind, kind)} basis of {many(placed.size, 'function')}"
    return f"{'an' if kind == 'identity' else 'a'} {name}{f' of degree {degree}' if degree else ''}"


def _setting(value: Any) -> str:
    if isinstance(value, dict):
        family = value.get("distribution", "")
        parts = [_setting(part) for key, part in value.items() if key != "distribution"]
        form = _PARAMETERS.get(family, ", ".join(["{}"] * len(parts)))
        return f"{family}({form.format(*parts)})"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        return listed(array.ravel())
    if array.ndim < 2:
        return ", ".join(figure(number, ".4g") for number in array.ravel())
    order, trace = array.shape[-1], np.trace(array, axis1=-2, axis2=-1).mean()
    return f"{order} × {order} matrix of trace {rounded(trace)}"
