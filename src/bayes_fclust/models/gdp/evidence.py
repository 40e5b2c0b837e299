"""The evidence for an atom: its curves' density with the coefficients and the noise integrated out.

All of θ is integrated, the excluded columns too, which simply see no data. The prior precision is
then the same for every inclusion pattern, and one factorisation gives the evidence.
"""

from math import pi, prod, sqrt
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

# Up to this many columns, elimination written out beats a call to LAPACK, and fuses into loops.
FEW_COLUMNS = 31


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

    def plus(self, other: "Totals", sign: ArrayLike = 1.0) -> "Totals":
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
        return lax.linalg.cholesky(self._bordered(totals, included), symmetrize_input=False)

    def log_evidence(self, totals: Totals, included: Included) -> Array:
        """log p(y | λ), less each curve's own −½ log|2πV|. It is 0 for no curves."""
        if included.shape[-1] <= FEW_COLUMNS:
            log_det, misfit = _eliminate(self._bordered(totals, included))
        else:
            roots = jnp.diagonal(self.factor(totals, included), axis1=-2, axis2=-1)
            log_det, misfit = 2 * jnp.log(roots[..., :-1]).sum(-1), roots[..., -1] ** 2
        shape = self.concentration + totals.length / 2
        return self.log_constant - log_det / 2 + log_gamma(shape) - shape * jnp.log(misfit / 2)

    def _bordered(self, totals: Totals, included: Included) -> Array:
        seen = jnp.concatenate([included, jnp.ones_like(included[..., :1])], -1)
        masked = jnp.where(seen[..., :, None] & seen[..., None, :], totals.scatter, 0.0)
        return self.precision + masked

    def log_pattern_prior(self, included: Included) -> Array:
        used = included[..., 1:].sum(-1).astype(float)
        unused = included.shape[-1] - 1 - used
        return xlogy(used, self.inclusion) + xlog1py(unused, -self.inclusion)

    def log_joint(self, totals: Totals, included: Included) -> Array:
        """The evidence times the prior of the inclusion pattern."""
        return self.log_evidence(totals, included) + self.log_pattern_prior(included)


@jax.jit
def _eliminate(matrix: Float[Array, "... basis+1 basis+1"]) -> tuple[Array, Array]:
    """The log determinant of all but the border, and the last pivot."""
    log_det = jnp.zeros(())
    for column in range(matrix.shape[-1] - 1):
        if column % 2 == 0:  # or XLA works the earlier steps out again for each entry
            matrix = lax.optimization_barrier(matrix)
        pivot = matrix[..., :1, :1]
        log_det += jnp.log(pivot[..., 0, 0])
        matrix = matrix[..., 1:, 1:] - matrix[..., 1:, :1] * (matrix[..., :1, 1:] / pivot)
    return log_det, matrix[..., 0, 0]


@jax.jit
def log_gamma(x: Array) -> Array:
    """log Γ within 1e-11, by Stirling's series at x + 8. JAX's own may call a library."""
    x = x.astype(float)
    far = x + 8
    square = 1 / far**2
    series = (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / far
    steps = prod((x + step for step in range(1, 8)), start=x)
    return (far - 0.5) * jnp.log(far) - far + series - jnp.log(steps / sqrt(2 * pi))
