"""The evidence for an atom: its curves' density with the coefficients and the noise integrated out.

All of θ is integrated, the excluded columns too, which simply see no data. The prior precision is
then the same for every inclusion pattern, and one Cholesky factorisation gives the evidence.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln, xlog1py, xlogy
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from bayes_fclust.models.james_sugar.likelihood import Marginal
from bayes_fclust.models.priors import InverseGamma

Included = Bool[Array, "... basis"]


class Totals(NamedTuple):
    """[B y]'V⁻¹[B y] and the number of observations, summed over a set of curves."""

    scatter: Float[Array, "... basis+1 basis+1"]
    length: Float[Array, "..."]

    @classmethod
    def of_curves(cls, marginal: Marginal, weight: Float[Array, " curve"]) -> "Totals":
        cross = marginal.cross[:, None, :]
        top = jnp.concatenate([marginal.precision[marginal.pattern], cross.mT], -1)
        bottom = jnp.concatenate([cross, marginal.square[:, None, None]], -1)
        return cls(jnp.concatenate([top, bottom], -2) * weight[:, None, None], marginal.length)

    def plus(self, other: "Totals", sign: float = 1.0) -> "Totals":
        return Totals(self.scatter + sign * other.scatter, self.length + sign * other.length)

    def take(self, index: Array | int | tuple[Array, Array]) -> "Totals":
        return Totals(self.scatter[index], self.length[index])

    def summed(self, group: ArrayLike, groups: int) -> "Totals":
        """The totals of each group. Those with a group past the last are left out."""
        return Totals(*(jax.ops.segment_sum(part, group, groups) for part in self))


class BaseMeasure(NamedTuple):
    """The prior of an atom."""

    precision: Float[Array, "basis+1 basis+1"]  # Ω⁻¹, bordered by twice the noise prior's rate
    concentration: Array
    inclusion: Array
    log_constant: Array

    @classmethod
    def of(cls, coefficient_cov: Array, noise_var: InverseGamma, inclusion: Array) -> "BaseMeasure":
        root = jnp.linalg.cholesky(coefficient_cov)
        inverse = jax.scipy.linalg.cho_solve((root, True), jnp.eye(len(root)))
        concentration, rate = noise_var
        log_constant = concentration * jnp.log(rate) - gammaln(concentration)
        return cls(
            precision=jnp.pad(inverse, (0, 1)).at[-1, -1].set(2 * rate),
            concentration=concentration,
            inclusion=inclusion,
            log_constant=log_constant - jnp.log(jnp.diagonal(root)).sum(),
        )

    def factor(self, totals: Totals, included: Included) -> Float[Array, "... basis+1 basis+1"]:
        """The Cholesky factor of [[P, r], [r', s + 2 rate]], which ends in √(m + 2 rate)."""
        seen = jnp.concatenate([included, jnp.ones_like(included[..., :1])], -1)
        masked = jnp.where(seen[..., :, None] & seen[..., None, :], totals.scatter, 0.0)
        return lax.linalg.cholesky(self.precision + masked, symmetrize_input=False)

    def log_evidence(self, totals: Totals, included: Included) -> Array:
        """log p(y | λ), less each curve's own −½ log|2πV|. It is 0 for no curves."""
        pivots = jnp.log(jnp.diagonal(self.factor(totals, included), axis1=-2, axis2=-1))
        shape = self.concentration + totals.length / 2
        fit = gammaln(shape) - shape * (2 * pivots[..., -1] - jnp.log(2.0))
        return self.log_constant - pivots[..., :-1].sum(-1) + fit

    def log_pattern_prior(self, included: Included) -> Array:
        used = included[..., 1:].sum(-1).astype(float)
        unused = included.shape[-1] - 1 - used
        return xlogy(used, self.inclusion) + xlog1py(unused, -self.inclusion)

    def log_joint(self, totals: Totals, included: Included) -> Array:
        """The evidence times the prior of the inclusion pattern."""
        return self.log_evidence(totals, included) + self.log_pattern_prior(included)
