"""The log-likelihood of each fitted subject, with her labels and effects integrated out.

In the GDP models an atom that she alone holds is integrated out too. Leaving her out by importance
sampling is then still exact in the limit, and the weights vary far less.
"""

import numpy as np
from jaxtyping import Float, Int
from scipy.special import logsumexp

from bayes_fclust.posterior.labels import blocks
from bayes_fclust.posterior.prediction.density import PATHS
from bayes_fclust.posterior.prediction.evidence import Batch, Study, affordable_draws, weigh
from bayes_fclust.posterior.prediction.mixture import NONE, Mixture
from bayes_fclust.posterior.prediction.particles import Held
from bayes_fclust.posterior.sample import Sample

_PARTICLES = 2
_DRAWS_AT_ONCE = 500


def log_likelihood(sample: Sample, draws: np.ndarray) -> Float[np.ndarray, "draw subject"]:
    """On the user's scale. A known label counts as part of its subject's data."""
    rng, study = np.random.default_rng(0), Study(sample.design, sample.curves)
    logs, known = np.empty((len(draws), sample.curves.n_subjects)), _known_labels(sample)
    particles = _PARTICLES * _is_ever_alone(sample, draws)
    at_once = min(_DRAWS_AT_ONCE, affordable_draws(sample, study, particles.max()))
    for block in blocks(len(draws), 1, at_once):
        chosen = draws[block]
        mixture, owner = Mixture.of(rng, sample, chosen), _sole_owners(sample, chosen)
        for count in np.unique(particles):
            for batch in study.batches(mixture, np.flatnonzero(particles == count), count):
                held = _held(sample, chosen, mixture, owner, batch) if count else None
                evidence = weigh(rng, sample.design, mixture, batch, count, held)
                own = known[batch.subjects]
                possible = (own == NONE) | (evidence.row == own)
                ways = np.where(possible, evidence.log_joint, -np.inf)
                logs[block, batch.subjects] = logsumexp(ways, axis=1)
    return logs + study.log_jacobian


def microseconds_a_draw(sample: Sample) -> float:
    """A rough cost from the sizes alone, so that the same fit always keeps the same draws."""
    curves, size = sample.curves, sample.design.size
    components = sample.component_means.shape[1]
    roots = 1 if sample.has_atoms else sample.flat("effect_cov").shape[1]
    # Curves that agree in this sum are nearly always seen at the same times.
    measured = curves.censoring == 0
    sums = np.bincount(curves.curve, measured * np.sin(curves.time + 1), curves.n_curves)
    patterns = len(np.unique(sums))
    alone = _is_ever_alone(sample, sample.spaced(100))[curves.curve_subject].sum()
    matrix = 1 + size**2 / 16 + size**3 / 2000
    return (
        5
        + roots * matrix * (patterns + curves.n_curves / 10)
        + curves.n_curves * components * (0.06 + size**2 / 4000)
        + np.count_nonzero(curves.censoring) * components * PATHS * (0.2 + size / 100)
        + alone * _PARTICLES * matrix * 3
    )


def _known_labels(sample: Sample) -> Int[np.ndarray, " subject"]:
    known = np.full(sample.curves.n_subjects, NONE)
    if (column := sample.settings.get("labels")) is None:
        return known
    is_known = sample.curves.subject_covariate(column).notna().to_numpy()
    return np.where(is_known, sample.labels("subject")[0], known)


def _sole_owners(sample: Sample, draws: np.ndarray) -> Int[np.ndarray, "draw component"]:
    """The subject who holds each atom alone, if one does."""
    owner = np.full((len(draws), sample.component_means.shape[1]), NONE)
    if sample.has_atoms:
        atom, subject = sample.labels("curve")[draws], sample.curves.curve_subject
        each = np.arange(len(draws))[:, None]
        owner[each, atom] = subject
        draw, curve = np.nonzero(owner[each, atom] != subject)
        owner[draw, atom[draw, curve]] = NONE
    return owner


def _is_ever_alone(sample: Sample, draws: np.ndarray) -> np.ndarray:
    """For the others, new atoms have a share of the density that is too small to have been seen."""
    subjects = np.arange(sample.curves.n_subjects)
    chunks = blocks(len(draws), sample.curves.n_curves)
    return np.isin(subjects, np.concatenate([_sole_owners(sample, draws[at]) for at in chunks]))


def _held(
    sample: Sample, draws: np.ndarray, mixture: Mixture, owner: np.ndarray, batch: Batch
) -> Held:
    label = sample.labels("subject")[np.ix_(draws, batch.subjects)]
    curves = np.ix_(draws, batch.curves)
    atom = sample.labels("curve")[curves].astype(int)
    return Held(
        row=(mixture.clusters.label[..., None] == label[:, None]).argmax(axis=1),
        position=sample.flat("curve_label")[curves].astype(int) if sample.nested else 0 * atom,
        atom=atom,
        alone=owner[..., None] == batch.subjects,
        included=sample.flat("atom_included")[draws] > 0,
    )
