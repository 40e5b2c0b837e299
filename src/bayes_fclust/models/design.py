"""The map between a user's units and the model's scale: the basis and the standardisation."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayes_fclust.bases import KINDS, Basis, Floats, Identity, PlacedBasis
from bayes_fclust.data.curves import Curves
from bayes_fclust.errors import InputError

Form = Literal["plain", "constant-first", "orthonormal"]

MAX_ENTRIES = 250_000_000


class Observations(NamedTuple):
    """A study on the model's scale, one entry an observation. Covariates follow the markers."""

    rows: Floats  # observation x basis
    value: Floats
    curve: NDArray[np.int64]
    channel: NDArray[np.int64]
    censoring: NDArray[np.int8]


@dataclass(frozen=True, eq=False)
class Channel:
    """One measured quantity: a marker over time, or a scalar covariate, which has no basis."""

    name: str
    center: float
    scale: float
    log: bool
    basis: PlacedBasis | None
    rotation: Floats  # the model's columns are the basis's times this matrix

    def to_model(self, values: ArrayLike) -> Floats:
        given = np.asarray(values, dtype=float)
        return ((np.log(given) if self.log else given) - self.center) / self.scale

    def to_user(self, values: ArrayLike) -> Floats:
        unscaled = np.asarray(values) * self.scale + self.center
        return np.exp(unscaled) if self.log else unscaled


@dataclass(frozen=True, eq=False)
class Design:
    """Every channel's columns, side by side. Each channel has an error variance of its own."""

    channels: tuple[Channel, ...]

    @classmethod
    def of(
        cls,
        curves: Curves,
        basis: Basis,
        *,
        standardize: bool = True,
        form: Form = "plain",
        covariates: Sequence[str] = (),
    ) -> "Design":
        """Place the basis and measure the scales on a study."""
        channels = []
        for marker, name in enumerate(curves.names.values):
            chosen = curves.marker == marker
            placed = basis.place(curves.time[chosen], rescale=standardize)
            values = np.log(curves.value[chosen]) if curves.log else curves.value[chosen]
            center, scale = _center_and_scale(values) if standardize else (0.0, 1.0)
            channels.append(
                Channel(name, center, scale, curves.log, placed, _rotation(placed, form))
            )
        for name in covariates:
            values = _numeric_covariate(curves, name)
            known = values[~np.isnan(values)]
            if len(np.unique(known)) < 2:
                raise InputError(f'Covariate "{name}" does not vary. Leave it out of the model.')
            center, scale = _center_and_scale(known) if standardize else (0.0, 1.0)
            channels.append(Channel(name, center, scale, False, None, np.eye(1)))
        return cls(tuple(channels))

    @property
    def column_channel(self) -> NDArray[np.int64]:
        """The channel that each column belongs to."""
        widths = [channel.rotation.shape[1] for channel in self.channels]
        return np.repeat(np.arange(len(widths)), widths)

    @property
    def size(self) -> int:
        return len(self.column_channel)

    def grid(self, points: int = 101, marker: int = 0) -> Floats:
        """Times that cover a marker's range, in the user's units."""
        return self._placed(marker).grid(points)

    def matrix(self, times: ArrayLike, marker: int = 0) -> Floats:
        """The design matrix of one marker at times in the user's units; other columns are zero."""
        block = self._placed(marker)(times) @ self.channels[marker].rotation
        matrix = np.zeros((len(block), self.size))
        matrix[:, self.column_channel == marker] = block
        return matrix

    def observations(self, curves: Curves) -> Observations:
        """Put a study, the fitted one or a new one, on the model's scale."""
        check_table(curves.n_observations, "observations", self.size, self.size)
        parts = []
        for index, channel in enumerate(self.channels):
            if channel.basis is None:
                values = _numeric_covariate(curves, channel.name)[curves.curve_subject]
                curve = np.flatnonzero(~np.isnan(values))
                rows = np.tile((self.column_channel == index).astype(float), (len(curve), 1))
                values, flags = values[curve], np.zeros(len(curve), np.int8)
            else:
                chosen = curves.marker == index
                rows = self.matrix(curves.time[chosen], index)
                values, curve = curves.value[chosen], curves.curve[chosen]
                flags = curves.censoring[chosen]
            parts.append((rows, channel.to_model(values), curve, np.full(len(curve), index), flags))
        return Observations(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def log_jacobian(self, curves: Curves) -> Floats:
        """What each curve's log density gains in going from the model's scale to the user's."""
        observed = self.observations(curves)
        slope = np.zeros(len(observed.value))
        for index, channel in enumerate(self.channels):
            measured = (observed.channel == index) & (observed.censoring == 0)
            slope[measured] = -np.log(channel.scale)
            if channel.log:
                slope[measured] -= observed.value[measured] * channel.scale + channel.center
        return np.bincount(observed.curve, slope, curves.n_curves).astype(float)

    def to_dict(self) -> dict[str, Any]:
        """The design as plain values, for saving."""
        channels = []
        for channel in self.channels:
            plain = asdict(channel) | {"rotation": channel.rotation.tolist()}
            if channel.basis is not None:
                plain["basis"]["basis"]["kind"] = channel.basis.basis.kind
            channels.append(plain)
        return {"channels": channels}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Design":
        channels = []
        for plain in saved["channels"]:
            placed = plain["basis"]
            if placed is not None:
                settings = dict(placed["basis"])
                basis = KINDS[settings.pop("kind")](**settings)
                placed = PlacedBasis(**placed | {"basis": basis, "knots": tuple(placed["knots"])})
            rotation = np.asarray(plain["rotation"], dtype=float)
            channels.append(Channel(**plain | {"basis": placed, "rotation": rotation}))
        return cls(tuple(channels))

    def _placed(self, marker: int) -> PlacedBasis:
        placed = self.channels[marker].basis
        if placed is None:
            raise InputError(f'"{self.channels[marker].name}" is a covariate, so it has no curve.')
        return placed


def check_table(count: int, noun: str, size: int, entries: int) -> None:
    """Refuse to make a table of `entries` numbers for each observation or curve, if too large."""
    if count * entries > MAX_ENTRIES:
        raise InputError(
            f"{count:,} {noun} with {size} basis columns need a table of {count * entries:,} "
            f"numbers, and the limit is {MAX_ENTRIES:,}. Use a smaller basis, or fewer {noun}."
        )


def _center_and_scale(values: Floats) -> tuple[float, float]:
    if np.ptp(values) == 0:
        return float(values[0]), 1.0
    # Dividing first keeps the squares of very large and very small values in range.
    magnitude = np.abs(values).max()
    return float(values.mean()), float((values / magnitude).std() * magnitude)


def _numeric_covariate(curves: Curves, name: str) -> Floats:
    column = curves.subject_covariate(name)
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    unusable = column[column.notna() & ~np.isfinite(numbers)]
    if len(unusable):
        raise InputError(
            f'Covariate "{name}", subject "{unusable.index[0]}": "{unusable.iloc[0]}" is not a '
            "finite number. Code the column as numbers, or leave it out of the model."
        )
    return numbers.to_numpy()


def _rotation(placed: PlacedBasis, form: Form) -> Floats:
    """Re-express the basis, with the same span."""
    rotation = np.eye(placed.size)
    if form == "constant-first" and placed.basis.sums_to_one:
        rotation[:, 0] = 1.0
    if form == "orthonormal" and not isinstance(placed.basis, Identity):
        return _orthonormal_rotation(placed)
    return rotation


def _orthonormal_rotation(placed: PlacedBasis) -> Floats:
    """Columns of mean square one over the time range: level, slope, then ever rougher shapes."""
    points = max(501, 5 * placed.size)
    on_grid = placed(placed.grid(points)) / np.sqrt(points)
    shapes, singular, right = np.linalg.svd(on_grid, full_matrices=False)
    if singular[-1] < 1e-10 * singular[0]:
        raise InputError(
            f"{placed.basis} has columns that repeat each other between times {placed.start:g} "
            f"and {placed.stop:g}. Use a smaller basis, with its knots inside that range."
        )
    legendre = np.polynomial.legendre.legvander(np.linspace(-1, 1, points), placed.size - 1)
    turn, triangle = np.linalg.qr(shapes.T @ legendre)
    return right.T / singular @ turn * np.where(np.diag(triangle) < 0, -1.0, 1.0)
