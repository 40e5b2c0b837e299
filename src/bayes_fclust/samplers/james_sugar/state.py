"""Where a chain stands."""

from typing import NamedTuple

from jax import Array
from jaxtyping import Float, Int

from bayes_fclust.samplers.james_sugar.point import Point
from bayes_fclust.samplers.james_sugar.study import Values
from bayes_fclust.samplers.james_sugar.tempering import Ladder


class State(NamedTuple):
    point: Point
    values: Values  # with the censored values as last drawn
    label: Int[Array, " curve"]
    tail_weight: Float[Array, " curve"]
    effects: Float[Array, "basis curve"]


class Chain(NamedTuple):
    current: State
    ladder: Ladder
