"""The two sides of a sequential allocation, each scored as one atom with every column included."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from bayes_fclust.models.gdp.evidence import BaseMeasure, Totals


class Halves(NamedTuple):
    totals: Totals
    evidence: Float[Array, "2"]

    @classmethod
    def empty(cls, base: BaseMeasure) -> "Halves":
        return cls(Totals(jnp.zeros((2, *base.precision.shape)), jnp.zeros(2)), jnp.zeros(2))

    def offered(self, base: BaseMeasure, item: Totals) -> "Halves":
        """Each side as it would be with the item."""
        joined = self.totals.plus(item)
        return Halves(joined, base.log_evidence(joined, jnp.ones(len(base.precision) - 1, bool)))

    def taking(self, offered: "Halves", joins: Bool[Array, "2"]) -> "Halves":
        scatter = jnp.where(joins[:, None, None], offered.totals.scatter, self.totals.scatter)
        length = jnp.where(joins, offered.totals.length, self.totals.length)
        return Halves(Totals(scatter, length), jnp.where(joins, offered.evidence, self.evidence))
