"""The log-likelihood of each fitted subject, with her labels and effects integrated out.

An atom that she alone holds is integrated out too. Leaving her out by importance
sampling is then still exact in the limit, and the weights vary far less.
"""

import numpy as np
from jaxtyping import Float, Int
from scipy.special import logsumexp

from bayes_fclust.posterior.batches import Batch, Batches, affordable_draws
from bayes_fclust.posterior.components.posterior import ComponentPosterior
from bayes_fclust.posterior.gdp.evidence import weigh
from bayes_fclust.posterior.gdp.mixture import Mixture
from bayes_fclust.posterior.gdp.particles import Held
from bayes_fclust.posterior.labels import NONE, blocks

_PARTICLES = 2
_DRAWS_AT_ONCE = 500


def log_likelihood(
    posterior: ComponentPosterior, draws: np.ndarray
) -> Float[np.ndarray, "draw subject"]:
    rng, curves = np.random.default_rng(0), posterior.curves
    logs, batches = np.empty((len(draws), curves.n_subjects)), Batches(posterior, curves)
    particles = _PARTICLES * _is_ever_alone(posterior, draws)
    at_once = min(_DRAWS_AT_ONCE, affordable_draws(posterior.numbers(curves, particles.max())))
    for block in blocks(len(draws), 1, at_once):
        chosen = draws[block]
        mixture, owner = Mixture.of(rng, posterior, chosen), _sole_owners(posterior, chosen)
        for count in np.unique(particles):
            numbers = len(chosen) * posterior.numbers(curves, count)
            for batch in batches.of(np.flatnonzero(particles == count), numbers, chosen):
                held = _held(posterior, chosen, mixture, owner, batch) if count else None
                evidence = weigh(rng, posterior.design, mixture, batch, count, held)
                logs[block, batch.subjects] = logsumexp(evidence.log_joint, axis=1)
    return logs


def _sole_owners(
    posterior: ComponentPosterior, draws: np.ndarray
) -> Int[np.ndarray, "draw component"]:
    """The subject who holds each atom alone, if one does."""
    owner = np.full((len(draws), posterior.component_means.shape[1]), NONE)
    atom, subject = posterior.flat("curve_atom")[draws], posterior.curves.curve_subject
    each = np.arange(len(draws))[:, None]
    owner[each, atom] = subject
    draw, curve = np.nonzero(owner[each, atom] != subject)
    owner[draw, atom[draw, curve]] = NONE
    return owner


def _is_ever_alone(posterior: ComponentPosterior, draws: np.ndarray) -> np.ndarray:
    """For the others, new atoms have a share of the density that is too small to have been seen."""
    subjects = np.arange(posterior.curves.n_subjects)
    chunks = blocks(len(draws), posterior.curves.n_curves)
    return np.isin(subjects, np.concatenate([_sole_owners(posterior, draws[at]) for at in chunks]))


def _held(
    posterior: ComponentPosterior,
    draws: np.ndarray,
    mixture: Mixture,
    owner: np.ndarray,
    batch: Batch,
) -> Held:
    label = posterior.labels("subject")[np.ix_(draws, batch.subjects)]
    curves = np.ix_(draws, batch.curves)
    atom = posterior.flat("curve_atom")[curves].astype(int)
    return Held(
        row=(mixture.clusters.label[..., None] == label[:, None]).argmax(axis=1),
        position=posterior.flat("curve_label")[curves].astype(int)
        if posterior.has_types
        else 0 * atom,
        atom=atom,
        alone=owner[..., None] == batch.subjects,
        included=posterior.flat("atom_included")[draws] > 0,
    )
