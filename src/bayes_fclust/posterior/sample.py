"""One view of the draws of all three models, with the chains merged."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from bayes_fclust.data.curves import Curves
from bayes_fclust.errors import InputError
from bayes_fclust.models.design import Design
from bayes_fclust.models.james_sugar.likelihood import matrix_root
from bayes_fclust.posterior.labels import Labels, spaced

Level = Literal["subject", "curve"]


class Components(NamedTuple):
    """The atoms or clusters of one draw, on the model's scale.

    A curve of component k has mean B mean[k] and covariance scale[k] (R + B L L' B'), where R holds
    `noise_var` and L is `effect_root[k]`, or its only entry. Padding atoms have scale 0.
    """

    mean: Float[np.ndarray, "component basis"]
    scale: Float[np.ndarray, " component"]
    effect_root: Float[np.ndarray, "#component basis root"]
    noise_var: Float[np.ndarray, " channel"]
    tail_df: float | None  # None for Gaussian tails


@dataclass(frozen=True, eq=False)
class Sample:
    """A study with its draws, whose arrays still begin with the axes chain and draw."""

    curves: Curves
    design: Design
    settings: dict[str, Any]
    draws: dict[str, np.ndarray]

    @property
    def count(self) -> int:
        chains, length = self.draws["subject_label"].shape[:2]
        return chains * length

    @property
    def has_atoms(self) -> bool:
        """Whether this is one of the GDP models, and not James–Sugar."""
        return "curve_atom" in self.draws

    @property
    def nested(self) -> bool:
        """Whether the curves of one subject can be of different types."""
        return "curve_label" in self.draws

    def flat(self, name: str) -> np.ndarray:
        """A quantity's draws on one axis. One that was held fixed is repeated."""
        if name in self._flat:
            return self._flat[name]
        fixed = np.asarray(self.settings[name], dtype=float)
        return np.broadcast_to(fixed, (self.count, *fixed.shape))

    def value(self, name: str, draw: int) -> Any:
        return self.flat(name)[draw]

    def spaced(self, most: int) -> Int[np.ndarray, " chosen"]:
        """At most this many draws, evenly spaced along all the chains."""
        return spaced(self.count, most)

    def labels(self, level: Level) -> Labels:
        """Two items are together in a draw if their labels are equal."""
        check_level(level)
        return self.flat("curve_atom" if level == "curve" and self.has_atoms else "subject_label")

    def index(self, level: Level) -> pd.Index:
        """The user's ids."""
        check_level(level)
        ids = self.curves.subjects if level == "subject" else self.curves.curve_ids
        return pd.Index(ids, name=level)

    def coordinates(self) -> dict[str, Any]:
        """The user's names along the axes of the draws, without what netCDF cannot hold."""
        named = {
            "subject": self.curves.subjects,
            "curve": self.curves.curve_ids,
            "channel": [channel.name for channel in self.design.channels],
        }
        return {axis: np.array(list(map(_storable, ids)), object) for axis, ids in named.items()}

    def places(self, level: Level, ids: Any) -> Int[np.ndarray, " chosen"]:
        """Where one id, or each of several, stands among the subjects or curves."""
        index = self.index(level)
        wanted = [str(one) for one in ([ids] if pd.api.types.is_scalar(ids) else ids)]
        places = index.get_indexer(wanted)
        if not wanted or places.min() < 0:
            cause = f'has no {level} "{wanted[places.argmin()]}"' if wanted else "was given no id"
            raise InputError(f'The fit {cause}. Name {level}s by their ids, such as "{index[0]}".')
        return places

    @property
    def component_means(self) -> Float[np.ndarray, "draw component basis"]:
        return self.flat("atom_coefficients" if self.has_atoms else "cluster_coefficients")

    @property
    def component_noise_vars(self) -> Float[np.ndarray, "draw component channel"]:
        if self.has_atoms:
            return self.flat("atom_noise_var")[..., None]
        shape = (*self.component_means.shape[:2], len(self.design.channels))
        return np.broadcast_to(self.flat("noise_var")[:, None], shape)

    def curve_component(self, draw: int) -> Int[np.ndarray, " curve"]:
        return self.labels("curve")[draw]

    def components(self, draw: int) -> Components:
        mean = np.asarray(self.component_means[draw], float)
        student = self.settings.get("tails") == "student"
        tail_df = float(self.value("tail_df", draw)) if student else None
        if not self.has_atoms:
            root = matrix_root(np.asarray(self.value("effect_cov", draw), float))
            noise_var = np.asarray(self.value("noise_var", draw), float)
            return Components(mean, np.ones(len(mean)), root, noise_var, tail_df)
        root = np.zeros((self.design.size, 1))
        if self.settings.get("curve_effects"):
            root = matrix_root(np.asarray(self.value("curve_cov", draw), float))
        scale = np.asarray(self.value("atom_noise_var", draw), float)
        return Components(mean, scale, root[None], np.ones(1), tail_df)

    @cached_property
    def _flat(self) -> dict[str, np.ndarray]:
        return {
            name: np.reshape(array, (self.count, *array.shape[2:]))
            for name, array in self.draws.items()
        }


def check_level(level: str) -> None:
    if level not in ("subject", "curve"):
        raise InputError(f'level must be "subject" or "curve", not {level!r}.')


def _storable(text: str) -> str:
    return text.replace("\0", "\\x00").encode(errors="backslashreplace").decode()
