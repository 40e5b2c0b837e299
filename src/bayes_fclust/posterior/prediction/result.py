"""New subjects, seen through a fit."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from bayes_fclust.data.curves import Curves
from bayes_fclust.data.ids import choose as choose_ids
from bayes_fclust.data.wording import counted, quote
from bayes_fclust.posterior.bands import check_probability, marker_times
from bayes_fclust.posterior.matching import Clustering
from bayes_fclust.posterior.prediction.choosing import shares_of
from bayes_fclust.posterior.prediction.evidence import (
    Batch,
    Evidence,
    Study,
    affordable_draws,
    weigh,
)
from bayes_fclust.posterior.prediction.forecast import SubjectDraws, bands
from bayes_fclust.posterior.prediction.mixture import NONE, Mixture
from bayes_fclust.posterior.prediction.new_data import align
from bayes_fclust.posterior.sample import Sample
from bayes_fclust.samplers.schedule import MAX_SEED, MAX_SWEEPS, whole_number

# Few new curves get the most draws and particles, and very many the fewest.
_DRAWS, _CURVE_DRAWS = (100, 1000), 1_000_000
_PARTICLES, _SEATS = (1, 8), 150_000


class Prediction:
    """Clusters and forecasts of new subjects. Made by `Fit.predict`.

    Each subject is predicted as if she alone were added to the fitted study. `curves` is the new
    data on the fit's axes, and `notes` says what was assumed about it.
    """

    def __init__(
        self, sample: Sample, clustering: Clustering, curves: Curves, draws: int | None, seed: int
    ) -> None:
        self.curves, self.notes = align(sample, curves)
        self._seed = whole_number("seed", seed, 0, MAX_SEED)
        self._study, self._clustering = Study(sample.design, self.curves), clustering
        if draws is None:
            seats = _SEATS if sample.has_atoms else _CURVE_DRAWS
            draws = int(np.clip(seats // self.curves.n_curves, *_DRAWS))
        draws = whole_number("draws", draws, 1, MAX_SWEEPS)
        particles = np.clip(_SEATS // (draws * self.curves.n_curves), *_PARTICLES)
        self._particles = int(particles) * sample.has_atoms
        self._draws = sample.spaced(
            min(draws, affordable_draws(sample, self._study, self._particles))
        )
        self._mixture = Mixture.of(np.random.default_rng(seed), sample, self._draws)

    @property
    def probabilities(self) -> pd.DataFrame:
        """Each subject's probability of each cluster of the fit's `partition`. Rows sum to 1.

        Known labels name their columns. "other" appears if some draws have clusters that the
        partition lacks, and "new", in the GDP models, is a cluster that no fitted subject is in.
        """
        shares, clustering = self._tables[0], self._clustering
        names: list[Any] = list(clustering.names or [None] * clustering.count)
        for place, usual in enumerate([*range(1, clustering.count + 1), "other", "new"]):
            if place == len(names):
                names.append(None)
            if names[place] is None:
                names[place] = usual
                while str(names[place]) in clustering.names:
                    names[place] = f"{names[place]}_"
        shown = [True] * clustering.count + [self._has_other, self._particles > 0]
        table = pd.DataFrame(shares, self._index, pd.Index(names, object, name="cluster"))
        return table.loc[:, shown].copy()

    @property
    def log_density(self) -> pd.Series:
        """The log predictive density of each subject's values, in the data's own units."""
        return pd.Series(self._tables[1], self._index, name="log_density", copy=True)

    def partition(self) -> pd.DataFrame:
        """Each subject's likeliest `cluster`, as a column of `probabilities`, and `probability`."""
        table = self.probabilities
        return pd.DataFrame({"cluster": table.idxmax(axis=1), "probability": table.max(axis=1)})

    def forecast(
        self,
        *,
        subjects: Any = None,
        times: ArrayLike | None = None,
        interval: float = 0.9,
        noise: bool = True,
    ) -> pd.DataFrame:
        """The whole course of each new curve, for all subjects or the ids in `subjects`.

        The columns are `subject`, `curve`, `marker`, `time`, `mean`, `lower` and `upper`. `times`
        defaults to a grid over the fitted range. The band is that of a measurement, or with
        `noise=False` of the true curve. With `log`, `mean` is the geometric mean.
        """
        return self._bands(subjects, times, interval, noise, following=False)

    def next_curve(
        self,
        *,
        subjects: Any = None,
        times: ArrayLike | None = None,
        interval: float = 0.9,
        noise: bool = True,
    ) -> pd.DataFrame:
        """One more curve of each subject, not yet begun: as `forecast`, without `curve`."""
        return self._bands(subjects, times, interval, noise, following=True).drop(columns="curve")

    def __repr__(self) -> str:
        return "\n".join([self._table(), *(f"Note: {note}" for note in self.notes)])

    def _table(self) -> str:
        table = self.probabilities.rename(index=_shown, columns=_shown)
        text = table.to_string(max_rows=20, max_cols=12, float_format="{:.3f}".format)
        return f"Cluster probabilities of {counted(len(table), 'new subject')}\n{text}"

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self.curves.subjects, name="subject")

    @cached_property
    def _column(self) -> np.ndarray:
        """For each draw and row, its column of `probabilities`."""
        label, count = self._mixture.clusters.label, self._clustering.count
        match = np.take_along_axis(self._clustering.match[self._draws], label, axis=1)
        return np.where(label == NONE, count + 1, np.where(match < 0, count, match))

    @property
    def _has_other(self) -> bool:
        return bool((self._column == self._clustering.count).any())

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray]:
        count, width = self.curves.n_subjects, self._clustering.count + 2
        shares, logs = np.empty((count, width)), np.empty(count)
        each = np.arange(len(self._draws))[:, None, None]
        for _, batch, evidence in self._weighed(np.arange(count)):
            size = len(batch.subjects)
            weights = shares_of(evidence.log_joint.reshape(-1, size), axis=0)
            cell = self._column[each, evidence.row] + width * np.arange(size)
            totals = np.bincount(cell.ravel(), weights.ravel(), size * width)
            shares[batch.subjects] = np.minimum(totals.reshape(size, width), 1.0)
            logs[batch.subjects] = logsumexp(evidence.log_joint, axis=(0, 1))
        return shares, logs - np.log(len(self._draws)) + self._study.log_jacobian

    def _weighed(
        self, subjects: np.ndarray
    ) -> Iterator[tuple[np.random.Generator, Batch, Evidence]]:
        for batch in self._study.batches(self._mixture, subjects, self._particles):
            rng = np.random.default_rng([self._seed, 1, batch.subjects[0]])
            yield rng, batch, weigh(rng, self._study.design, self._mixture, batch, self._particles)

    def _bands(
        self, subjects: Any, times: ArrayLike | None, interval: float, noise: bool, following: bool
    ) -> pd.DataFrame:
        check_probability("interval", interval)
        design, curves = self._study.design, self.curves
        grids = marker_times(design, times)
        matrices = {marker: design.matrix(grid, marker) for marker, grid in grids.items()}
        chosen = np.arange(curves.n_subjects)
        if subjects is not None:
            chosen = chosen[choose_ids(subjects, curves.subjects, "subject")]
        found, places = [np.empty((3, 0))], []
        for rng, batch, evidence in self._weighed(chosen):
            for subject in range(len(batch.subjects)):
                own = np.flatnonzero(batch.curve_subject == subject)
                cases = SubjectDraws(rng, self._mixture, evidence, subject, own)
                for curve in own[:1] if following else own:
                    drawn = cases.following() if following else cases.begun(curve)
                    errors = rng.standard_normal(len(drawn.expected)) if noise else None
                    found.append(bands(design, matrices, drawn, interval, errors))
                    places.append(batch.curves[curve])
        names = [design.channels[marker].name for marker, grid in grids.items() for _ in grid]
        curve = np.repeat(np.array(places, int), len(names))
        return pd.DataFrame(
            {
                "subject": self._index[curves.curve_subject[curve]],
                "curve": pd.Index(curves.curve_names)[curve],
                "marker": names * len(places),
                "time": np.tile(np.concatenate(list(grids.values())), len(places)),
            }
            | dict(zip(("mean", "lower", "upper"), np.hstack(found), strict=True))
        )


def _shown(name: object) -> str:
    """A user's text, with nothing that a terminal would act on."""
    return quote(name)[1:-1]
