"""Two clusters with two cells each can share types in seven ways, whose chances are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from bayes_fclust.models.multilevel.settings import LayerPriors, log_count_prior
from bayes_fclust.models.priors import Fixed
from bayes_fclust.samplers import random
from bayes_fclust.samplers.multilevel import retype
from bayes_fclust.samplers.multilevel.labels import LabelPrior
from bayes_fclust.samplers.multilevel.layer import Evidence, Layer

ROOM, STEPS, BATCHES = 5, 40_000, 40
CLUSTER = np.array([0, 0, 1, 1])
# The types of the second cluster's cells, where the first's have 0 and 1.
WAYS = [(0, 1), (1, 0), (0, 3), (1, 3), (2, 0), (2, 1), (2, 3)]
COV = np.array([[1.0, 0.4], [0.4, 0.7]])
GRAM = np.array([[3.0, 1.0], [1.0, 6.0]])[..., None] * [1, 2, 0.5, 3]
CROSS = np.einsum("ijc,jc->ic", GRAM, [[0.9, 0.1, 1.2, -0.2], [0.3, -0.4, 0.6, 0.5]])


def layer(label):
    blank = Layer(*[None] * len(Layer._fields))
    parts = {"means": jnp.zeros((2, ROOM)), "cov": jnp.array(COV), "separation": jnp.array(2.0)}
    return blank._replace(label=jnp.array(label), occupied=jnp.array(max(label) + 1), **parts)


def exact(log_parts):
    """The ways' chances, and the mean squares of the cells' coefficients.

    They follow from the normal law of the cells' own estimates. A mean's prior covariance is COV.
    """
    errors = np.linalg.inv(GRAM.T)
    estimates, logs, squares = np.einsum("cij,jc->ci", errors, CROSS).ravel(), [], []
    for way in WAYS:
        types = np.array([0, 1, *way])
        prior = np.kron(1 * np.equal.outer(CLUSTER, CLUSTER) + np.equal.outer(types, types), COV)
        cov = prior + np.einsum("cd,cij->cidj", np.eye(4), errors).reshape(8, 8)
        energy = estimates @ np.linalg.solve(cov, estimates) + np.linalg.slogdet(cov)[1]
        logs.append(log_parts[len(set(types))] - energy / 2)
        gain = np.linalg.solve(cov, prior).T
        squares.append((gain @ estimates) ** 2 + np.diag(prior - gain @ prior))
    chances = np.exp(logs) / np.exp(logs).sum()
    return np.append(chances, chances @ squares)


@pytest.mark.parametrize("freed", [1, 3])
def test_each_way_of_sharing_types_has_its_exact_chance(freed, monkeypatch):
    monkeypatch.setattr(retype, "_FREED", freed)
    with jax.enable_x64(True):
        priors = LayerPriors(log_count_prior(None, ROOM), 1.0, None, None, None)
        prior = LabelPrior.of(priors, jnp.eye(ROOM)[:, CLUSTER], 2)
        given = prior, Evidence(jnp.array(GRAM), jnp.array(CROSS)), Fixed(2.0), 2

        def step(layers, key):
            layers = retype.retype(random.seed_from(key), *layers, *given)
            cells = layers[0].means[:, CLUSTER] + layers[1].own_means
            return layers, (layers[1].label, cells.T.ravel() ** 2)

        keys = jax.random.split(jax.random.key(0), STEPS)
        label, squares = map(
            np.array, lax.scan(step, (layer([0, 1]), layer([0, 1, 2, 3])), keys)[1]
        )
    ways = np.select([label[:, 2:] == label[:, :1], label[:, 2:] == label[:, 1:2]], [0, 1], [2, 3])
    found = np.hstack([(ways[:, None] == WAYS).all(-1), squares])
    found = found.reshape(BATCHES, STEPS // BATCHES, -1).mean(1)
    error = found.std(0, ddof=1) / np.sqrt(BATCHES)
    assert (abs(found.mean(0) - exact(np.array(prior.log_parts))) < 4.5 * error).all()
    assert error.max() < 0.01
