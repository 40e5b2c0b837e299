"""The draws of the multilevel model. A component is a pair of a cluster and a type."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import logsumexp

from bayes_fclust.data.curves import Curves
from bayes_fclust.data.wording import counted
from bayes_fclust.posterior.batches import affordable_draws
from bayes_fclust.posterior.chances import Chances, described
from bayes_fclust.posterior.labels import NONE, Labels, blocks, cluster_sizes
from bayes_fclust.posterior.matching import Clustering, bounded_clustering, finite_clustering
from bayes_fclust.posterior.multilevel.cohorts import Cohort, Cohorts
from bayes_fclust.posterior.multilevel.laws import cluster_laws
from bayes_fclust.posterior.multilevel.parameters import Options, Parameters
from bayes_fclust.posterior.multilevel.prediction import (
    MultilevelPredictor,
    subject_effects,
    unseen_curves,
)
from bayes_fclust.posterior.multilevel.subjects import SubjectDraws, draw_subjects, weigh
from bayes_fclust.posterior.outliers import far_out
from bayes_fclust.posterior.partitions.losses import Loss
from bayes_fclust.posterior.protocol import ClusterLaws, CurveDraws, Posterior, VarianceParts
from bayes_fclust.posterior.random import draw_category, shares_of
from bayes_fclust.posterior.sample import Level

# Few new curves get the most draws and particles, and very many the fewest.
_DRAWS, _CURVE_DRAWS = (100, 1000), 100_000
_EFFORT, _EFFORT_CURVE_DRAWS = (1, 10), 50_000
_DRAWS_AT_ONCE = 100


class MultilevelPosterior(Posterior):
    title = "Multilevel"
    misfit_budget = 100_000
    axes: ClassVar = {
        "weights": ("cluster",),
        "center": ("basis",),
        "cluster_coefficients": ("cluster", "basis"),
        "subject_cov": ("basis", "basis_2"),
        "curve_cov": ("basis", "basis_2"),
        "type_weights": ("cluster", "type"),
        "type_coefficients": ("type", "basis"),
    }
    glossary: ClassVar = {
        "concentration": "Dirichlet parameter of the clusters' weights",
        "curve_cov": "covariance of a curve about its subject and type",
        "curve_cov_norm": "size of the covariance of a curve about its subject and type",
        "curve_types": "number of types of curve in the mixture",
        "mean_cov": "prior covariance of the overall mean curve",
        "occupied_types": "number of types of curve in use",
        "separation": "typical distance between clusters, in standard deviations of a subject",
        "subject_cov": "covariance of a subject about her cluster",
        "subject_cov_norm": "size of the covariance of a subject about her cluster",
        "subject_tail_df": "degrees of freedom of the subjects' Student tails",
        "type_concentration": "Dirichlet parameter of a cluster's weights of the types",
        "type_separation": "typical distance between types, in standard deviations of a curve",
    }
    references: ClassVar = {
        "Miller and Harrison, 2018": "Miller, J. W. and Harrison, M. T. (2018). Mixture models "
        "with a prior on the number of components. Journal of the American Statistical "
        "Association, 113(521), 340–356.",
    }

    @property
    def takes_replicates(self) -> bool:  # type: ignore[override]
        return self.curves.replicated

    @property
    def has_types(self) -> bool:
        return self.curves.replicated

    @property
    def fixed_clusters(self) -> int | None:
        return self.settings.get("clusters")

    @cached_property
    def curve_labels(self) -> Labels:
        cluster = self.flat("subject_label")
        if not self.has_types:
            return cluster
        clusters, types = self.flat("type_weights").shape[1:]
        cluster = cluster.astype(np.min_scalar_type(-clusters * types - 1))
        return cluster[:, self.curves.curve_subject] * types + self.flat("curve_label")

    @property
    def shared_types(self) -> Labels | None:
        return self.flat("curve_label") if self.has_types else None

    def point_clustering(self, level: Level, loss: Loss, limit: int | None) -> Clustering:
        if level == "subject" and self.fixed_clusters is not None:
            return finite_clustering(self.labels(level), self.flat("weights"), (), loss, limit)
        if limit is None:
            return bounded_clustering(self.labels(level), loss)
        return super().point_clustering(level, loss, limit)

    def prior_cluster_counts(self, rng: np.random.Generator, count: int) -> np.ndarray:
        clusters = np.full(count, self.fixed_clusters or rng.geometric(0.5, count))
        shares = rng.standard_gamma(self.settings["concentration"], (count, clusters.max()))
        shares = np.maximum(shares, 1e-300) * (np.arange(clusters.max()) < clusters[:, None])
        sizes = rng.multinomial(self.curves.n_subjects, shares / shares.sum(1, keepdims=True))
        return np.count_nonzero(sizes, axis=1)

    @cached_property
    def component_means(self) -> np.ndarray:
        means = self.flat("cluster_coefficients")
        if self.has_types:
            means = means[:, :, None] + self.flat("type_coefficients")[:, None]
        return means.reshape(self.count, -1, self.design.size)

    def component_shares(
        self, rng: np.random.Generator, draws: slice, labels: int
    ) -> np.ndarray | None:
        if not self.has_types:
            return None
        weights = self.flat("type_weights")[draws]
        shares = np.eye(labels, weights.shape[1])[..., None] * weights[:, None]
        return shares.reshape(len(weights), labels, -1)

    def curve_components(
        self, rng: np.random.Generator, draws: np.ndarray, curves: np.ndarray
    ) -> np.ndarray:
        return self.curve_labels[np.ix_(draws, curves)]

    @property
    def included_columns(self) -> np.ndarray:
        return np.broadcast_to(True, self.component_means.shape)

    def cluster_laws(self, method: str) -> ClusterLaws:
        return self._laws

    def with_synonyms(self, relabelled: Any) -> Any:
        """With one curve a subject this is James–Sugar's model, so its names answer too."""
        if self.has_types:
            return relabelled
        weights = relabelled["weights"]
        ranks = {"size_rank": np.arange(weights.shape[2]) + 1}
        by_size = ("chain", "draw", "size_rank"), -np.sort(-weights.to_numpy())
        relabelled = relabelled.assign(sorted_weights=by_size).assign_coords(ranks)
        if "subject_cov" in relabelled:
            relabelled["effect_cov"] = relabelled["subject_cov"].expand_dims(shared=[0], axis=2)
            relabelled["effect_cov_norm"] = relabelled["subject_cov_norm"]
        return relabelled

    def variance_parts(self, rng: np.random.Generator, draws: np.ndarray) -> VarianceParts:
        own = Parameters.of(self, draws)
        roots = own.subject_root, own.curve_root
        subject_cov, curve_cov = (root @ root.mT for root in roots)
        return VarianceParts(subject_cov, curve_cov, own.noise_var, own.subject_tail_df)

    def fitted_curves(
        self, rng: np.random.Generator, draws: np.ndarray, curves: np.ndarray
    ) -> Iterator[CurveDraws]:
        subjects, size = np.unique(self.curves.curve_subject[curves]), self.design.size
        numbers = len(draws) * size * self._fitted_cohorts.sizes[subjects].max()
        for block in blocks(len(subjects), numbers, 1 << 23):
            parts: dict[int, list[CurveDraws]] = {}
            for _, cohort, parameters, drawn in self._fitted(rng, draws, subjects[block]):
                each = np.arange(len(parameters.draw))
                for (subject, turn), curve in np.ndenumerate(cohort.curves):
                    own = SubjectDraws(*(part[:, subject] for part in drawn))
                    parts.setdefault(curve, []).append(own.curve(turn, parameters, each))
            for curve in np.intersect1d(curves, list(parts)):
                yield CurveDraws(*map(np.concatenate, zip(*parts[curve], strict=True)))

    def replicated_curves(
        self, rng: np.random.Generator, draw: int, curves: np.ndarray
    ) -> CurveDraws:
        parameters = Parameters.of(self, np.array([draw]))
        subjects, owner = np.unique(self.curves.curve_subject[curves], return_inverse=True)
        mean = self.component_means[draw, self.curve_labels[draw, curves]]
        mean = mean + subject_effects(rng, parameters, 0 * subjects)[owner]
        return unseen_curves(rng, parameters, 0 * curves, mean)

    def misfits(
        self, rng: np.random.Generator, level: Level, draws: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A curve is judged about its subject, and a subject by her effect and her curves."""
        of_subjects, of_curves = self._distances(rng, draws)
        curves, df = self.curves, self.tail_df(draws)
        length = np.bincount(curves.curve) + self.design.timing_parts
        size = np.full(curves.n_subjects, self.design.size)
        if level == "curve" and self.has_types:
            return far_out(of_curves, length, df, np.arange(curves.n_curves))
        by_curves, spread = far_out(of_curves, length, df, curves.curve_subject)
        subject_df = self.tail_df(draws, "subject_tail_df")
        by_effect, _ = far_out(of_subjects, size, subject_df, np.arange(curves.n_subjects))
        count = np.bincount(curves.curve_subject, length)
        return by_curves | by_effect, np.sqrt((count * spread**2 + of_subjects) / (count + size))

    def log_likelihood(self, draws: np.ndarray) -> np.ndarray:
        rng, cohorts = np.random.default_rng(0), self._cohorts(self.curves)
        logs, chances = np.empty((len(draws), self.curves.n_subjects)), Chances(self, self.curves)
        # Draws with equally many clusters go together, which spares their padding.
        order = np.argsort(np.count_nonzero(self.flat("weights")[draws], axis=1), kind="stable")
        for block in blocks(len(draws), 1, cohorts.draws_at_once(_DRAWS_AT_ONCE)):
            parameters = Parameters.of(self, draws[order[block]])
            for cohort in cohorts.of(np.arange(logs.shape[1]), len(parameters.draw)):
                options = Options.every(parameters, chances, cohort.subjects)
                evidence = cohorts.evidence(cohort, parameters)
                particles = weigh(rng, evidence, parameters, options, cohort.spare)
                logs[np.ix_(order[block], cohort.subjects)] = logsumexp(particles.log_weight, -1)
        return logs

    def numbers_a_draw(self) -> float:
        return float(self._cohorts(self.curves).numbers.sum())

    def predictor(self, curves: Curves, draws: int | None, seed: int) -> MultilevelPredictor:
        draws = min(draws or int(np.clip(_CURVE_DRAWS // curves.n_curves, *_DRAWS)), self.count)
        effort = int(np.clip(_EFFORT_CURVE_DRAWS // (draws * curves.n_curves), *_EFFORT))
        cohorts = self._cohorts(curves, effort)
        chosen = self.spaced(min(draws, affordable_draws(2 * cohorts.numbers)))
        parameters = Parameters.of(self, chosen)
        label = np.indices(parameters.weights.shape)[1]
        if self.fixed_clusters is None:
            sizes = cluster_sizes(self.labels("subject")[chosen], label.shape[1])
            label = np.where((sizes == 0) & (parameters.weights > 0), NONE, label * (sizes > 0))
        chances = Chances(self, curves)
        return MultilevelPredictor(cohorts, parameters, chances, label, seed, self.has_types)

    def description(self, basis: str, spec: Mapping[str, object]) -> list[str]:
        terms = "its subject's own effect"
        numbers = {"cluster": self.fixed_clusters}
        if self.has_types:
            terms += ", a type of curve, the curve's own effect"
            numbers["type"] = self.settings.get("curve_types")
        sentences = [
            "Subjects were clustered by a multilevel mixture, in which a curve is the sum of its "
            f"cluster's mean, {terms} and noise."
        ]
        if self.has_types:
            sentences.append("All clusters shared the types, each with its own frequencies.")
        if learned := [f"{name}s" for name, count in numbers.items() if count is None]:
            sentences.append(
                f"The number of {' and that of '.join(learned)} had a geometric prior, under which "
                "one is the likeliest (a mixture of finite mixtures; Miller and Harrison, 2018)."
            )
        if self.fixed_clusters is None:
            sentences.append(
                "The partition reported has at most the posterior's likeliest or median number of "
                "clusters, whichever is greater."
            )
        if fixed := [counted(count, name) for name, count in numbers.items() if count]:
            sentences.append(f"The model was given {' and '.join(fixed)}.")
        if self.settings.get("tails") == "student":
            sentences.append("Subjects' effects followed a multivariate Student law.")
        return [*sentences, *described(self), basis]

    def rescaled_priors(self) -> dict[str, str]:
        return {"concentration": "/"} | ({"type_concentration": "x"} if self.has_types else {})

    def _cohorts(self, curves: Curves, effort: int = 1) -> Cohorts:
        types = self.flat("type_weights").shape[2] if self.has_types else 1
        clusters = int(np.count_nonzero(self.flat("weights"), axis=1).mean()) + 1
        return Cohorts(self, curves, clusters, types, effort)

    @cached_property
    def _fitted_cohorts(self) -> Cohorts:
        return Cohorts(self, self.curves, 1, 1)

    @cached_property
    def _laws(self) -> ClusterLaws:
        return cluster_laws(self)

    def _fitted(
        self, rng: np.random.Generator, draws: np.ndarray, subjects: np.ndarray
    ) -> Iterator[tuple[slice, Cohort, Parameters, SubjectDraws]]:
        """With their stored labels. The cases lie along the axes draw and subject."""
        cohorts = self._fitted_cohorts
        at_once = _DRAWS_AT_ONCE * max(1, 10 // len(subjects))
        for block in blocks(len(draws), 1, cohorts.draws_at_once(at_once)):
            chosen = draws[block]
            parameters = Parameters.of(self, chosen)
            for cohort in cohorts.of(subjects, len(chosen)):
                cluster = self.labels("subject")[np.ix_(chosen, cohort.subjects)]
                kind = 0 * cluster[..., None]
                if self.has_types:
                    kind = self.flat("curve_label")[chosen[:, None, None], cohort.curves]
                options = Options.only(parameters, cluster, kind)
                evidence = cohorts.evidence(cohort, parameters)
                particles = weigh(rng, evidence, parameters, options, cohort.spare)
                particle = draw_category(rng, shares_of(particles.log_weight))
                cases = *np.indices(cluster.shape).reshape(2, -1), particle.ravel()
                drawn = draw_subjects(rng, evidence, parameters, options, particles, cases)
                laid = (part.reshape(*cluster.shape, *part.shape[1:]) for part in drawn)
                yield block, cohort, parameters, SubjectDraws(*laid)

    def _distances(
        self, rng: np.random.Generator, draws: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The subjects' and the curves'. Both levels of outliers ask for the same draws."""
        if (key := draws.tobytes()) not in self._known_distances:
            subjects = np.empty((len(draws), self.curves.n_subjects))
            curves = np.empty((len(draws), self.curves.n_curves))
            for block, cohort, _, drawn in self._fitted(rng, draws, np.arange(subjects.shape[1])):
                subjects[block, cohort.subjects] = drawn.distance
                curves[block, cohort.curves] = drawn.curve_distance
            self._known_distances[key] = subjects, curves
        return self._known_distances[key]

    @cached_property
    def _known_distances(self) -> dict[bytes, tuple[np.ndarray, np.ndarray]]:
        return {}
