"""How often a sweep makes each move. It decides the speed, and never the posterior.

Collapsed moves are dear, and are needed mostly to open and close small groups, so their number
follows how many groups there are. That is measured in warm-up only: moves whose number followed
the present state would not be exact.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bayes_fclust.samplers.gdp.study import GDPData

# Σ and the tail weights adapt to the labels, and only many cheap rounds move them together.
_ROUNDS, _ROUNDS_IF_ADAPTIVE = 2, 8
# Rounds pay neither in a tiny study, which has no barrier, nor in a large one, whose are too high.
_CURVES_A_ROUND, _CURVES_IN_ALL_ROUNDS = 12, 1000


class Effort(NamedTuple):
    units: Any
    atom_splits: Any
    subjects: Any
    cluster_splits: Any
    components: Any
    shapes: Any
    rounds: Any  # of the updates with the atoms drawn; the next two are counted a round
    patterns: Any
    regroupings: Any

    @classmethod
    def of(cls, study: GDPData, groups: Float[Array, "2"]) -> "Effort":
        """For a typical number of clusters and of atoms. Only single items' moves grow with n."""
        (clusters, atoms), curves, priors = groups, study.curves, study.priors
        adaptive = priors.curve_cov is not None or priors.tail_df is not None
        rounds = jnp.minimum(curves // _CURVES_A_ROUND, _CURVES_IN_ALL_ROUNDS // curves)
        rounds = jnp.clip(rounds, 1, _ROUNDS_IF_ADAPTIVE if adaptive else _ROUNDS)
        wanted = cls(
            units=jnp.minimum(study.units / 4 + 2 * atoms, study.units),
            atom_splits=atoms / 4,
            subjects=jnp.minimum(study.subjects / 32 + 4 * clusters, study.subjects),
            cluster_splits=rounds + clusters / 4,
            components=clusters,
            shapes=1 + clusters / 4,
            rounds=rounds,
            patterns=atoms / rounds,
            regroupings=rounds / 2,
        )
        return cls(*jnp.ceil(jnp.array(wanted)).astype(int))
