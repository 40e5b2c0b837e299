"""New subjects, seen through a fit."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from bayes_fclust.data.curves import Curves
from bayes_fclust.data.ids import choose as choose_ids
from bayes_fclust.data.wording import counted, printable, quote
from bayes_fclust.posterior.labels import NONE
from bayes_fclust.posterior.observer import Observer
from bayes_fclust.posterior.prediction.new_data import align
from bayes_fclust.posterior.protocol import Posterior
from bayes_fclust.posterior.random import shares_of
from bayes_fclust.posterior.reconstruction import curve_bands
from bayes_fclust.posterior.timing.importance import for_new_curves, settled
from bayes_fclust.posterior.timing.shifts import shift_table
from bayes_fclust.samplers.schedule import MAX_SEED, MAX_SWEEPS, whole_number


class Prediction:
    """Clusters and forecasts of new subjects. Made by `Fit.predict`.

    Each subject is predicted as if she alone were added to the fitted study. `curves` is the new
    data on the fit's axes, and `notes` says what was assumed about it.
    """

    def __init__(self, posterior: Posterior, curves: Curves, draws: int | None, seed: int) -> None:
        self.curves, self.notes = align(posterior, curves)
        self._seed = whole_number("seed", seed, 0, MAX_SEED)
        draws = None if draws is None else whole_number("draws", draws, 1, MAX_SWEEPS)
        self._clustering = posterior.clustering()
        self._posterior, self._source = for_new_curves(posterior, self.curves, draws, self._seed)
        self._predictor = self._posterior.predictor(self.curves, draws, self._seed)

    @property
    def probabilities(self) -> pd.DataFrame:
        """Each subject's probability of each cluster of the fit's `partition`. Rows sum to 1.

        Known labels name their columns. "other" appears if some draws have clusters that the
        partition lacks, and "new", if the model can open one, is a cluster of no fitted subject.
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
        reached = self._columns(self._predictor.label)
        shown = [place < clustering.count or place in reached for place in range(len(names))]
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

    def shifts(self, *, interval: float = 0.9, at: float | None = None) -> pd.DataFrame:
        """Each new curve's timing, as in `Fit.shifts`. For a fit with `align`."""
        own = settled(self._posterior, self.curves, self._seed)
        return shift_table(own, self.curves, interval, at)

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
        `noise=False` of the true curve. Only a measurement shares the correlated part of its
        neighbours' errors. With `log`, `mean` is the median.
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

    @printable
    def __repr__(self) -> str:
        return "\n".join([probability_table(self), *(f"Note: {note}" for note in self.notes)])

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self.curves.subjects, name="subject")

    def _columns(self, label: Int[np.ndarray, "draw way"]) -> np.ndarray:
        """The column of `probabilities` that each label of each draw stands for."""
        count = self._clustering.count
        match = self._clustering.match[self._source[self._predictor.draws]]
        # Labels past those of any fitted subject have no match either.
        match = np.pad(match, ((0, 0), (0, 1)), constant_values=-1)
        match = np.take_along_axis(match, np.minimum(label, match.shape[1] - 1), axis=1)
        return np.where(label == NONE, count + 1, np.where(match < 0, count, match))

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray]:
        count, width = self.curves.n_subjects, self._clustering.count + 2
        shares, logs = np.empty((count, width)), np.empty(count)
        gain = Observer(self._posterior, self.curves).log_jacobian(self._predictor.draws)
        for subjects, scaled, label in self._predictor.ways():
            size, log_joint = len(subjects), scaled + gain[:, None, subjects]
            weights = shares_of(log_joint.reshape(-1, size), axis=0)
            column = self._columns(label.reshape(len(label), -1)).reshape(-1, size)
            cell = column + width * np.arange(size)
            totals = np.bincount(cell.ravel(), weights.ravel(), size * width)
            shares[subjects] = np.minimum(totals.reshape(size, width), 1.0)
            logs[subjects] = logsumexp(log_joint, axis=(0, 1)) - np.log(len(log_joint))
        return shares, logs

    def _bands(
        self, subjects: Any, times: ArrayLike | None, interval: float, noise: bool, following: bool
    ) -> pd.DataFrame:
        chosen = np.arange(self.curves.n_subjects)
        if subjects is not None:
            chosen = chosen[choose_ids(subjects, self.curves.subjects, "subject")]
        rng = np.random.default_rng([self._seed, 2])
        drawn = self._predictor.forecasts(chosen, following)
        return curve_bands(
            rng, self._posterior, self.curves, drawn, times, interval, noise, not following
        )


def probability_table(prediction: Prediction) -> str:
    table = prediction.probabilities.rename(index=_shown, columns=_shown)
    text = table.to_string(max_rows=20, max_cols=12, float_format="{:.3f}".format)
    return f"Cluster probabilities of {counted(len(table), 'new subject')}\n{text}"


def _shown(name: object) -> str:
    """A user's text, with nothing that a terminal would act on."""
    return quote(name)[1:-1]
