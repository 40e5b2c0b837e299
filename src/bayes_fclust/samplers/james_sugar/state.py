"""Where a chain stands."""

from typing import NamedTuple

from jaxtyping import Float, Int

from bayes_fclust.samplers.james_sugar.point import Point
from bayes_fclust.samplers.james_sugar.study import Numbers, Values
from bayes_fclust.samplers.james_sugar.tempering import Ladder


class State(NamedTuple):
    point: Point
    values: Values  # with the censored values as last drawn
    label: Int[Numbers, " curve"]
    tail_weight: Float[Numbers, " curve"]
    effects: Float[Numbers, "basis curve"]


class Chain(NamedTuple):
    current: State
    ladder: Ladder
