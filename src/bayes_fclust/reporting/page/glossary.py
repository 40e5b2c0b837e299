"""What the names of settings and monitored quantities mean."""

import re

_MEANINGS = {
    "a": "first shape of the Beta sticks of the clusters",
    "b": "second shape of the Beta sticks; larger makes more clusters",
    "basis": "the functions that curves are built from",
    "clusters": "number of clusters in the mixture",
    "coefficient_cov": "covariance of a curve's coefficients, over its error variance",
    "coefficient_cov_norm": "size of the covariance of the coefficients",
    "concentration": "Dirichlet parameter of the clusters' weights",
    "covariance": "form of the covariance within clusters",
    "covariates": "columns clustered along with the curves",
    "curve_a": "first shape of the Beta sticks of the curve types",
    "curve_b": "second shape of the types' sticks; larger makes more types",
    "curve_cov": "covariance of the curve effects, over the error variance",
    "curve_cov_norm": "size of the covariance of the curve effects",
    "curve_effects": "whether a curve varies smoothly about its kind",
    "curve_truncation": "most curve types in a cluster",
    "effect_cov": "covariance of the subjects' effects",
    "effect_cov_norm": "size of the covariance of the subjects' effects",
    "inclusion": "chance that a curve uses a basis column",
    "labels": "column of known labels",
    "likelihood": "what EM maximised",
    "log_posterior": "log density of the whole draw",
    "max_clusters": "most clusters in the grouping shown",
    "mean_cov": "prior covariance of the overall mean curve",
    "noise_sd": "standard deviation of the measurement error",
    "noise_var": "variance of the measurement error",
    "occupied_atoms": "number of curve types",
    "occupied_clusters": "number of clusters with members",
    "rank": "dimension of the space of the cluster means",
    "shared_atoms": "whether all clusters have the same curve types",
    "sorted_weights": "weight of a cluster, counted from the heaviest",
    "spread_cov": "prior covariance of a cluster's departure from that mean",
    "standardize": "whether values and times were rescaled for the priors",
    "tail_df": "degrees of freedom of the Student tails",
    "tails": "law of a curve about its kind",
    "truncation": "most clusters there can be",
}


def meaning(name: str) -> str:
    """Empty for a name that is the fit's own bookkeeping. The 2 of noise_sd_2 is ignored."""
    return _MEANINGS.get(re.sub(r"(\[\d+\]|_\d+)$", "", name), "")
