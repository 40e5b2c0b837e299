"""The page's tables, as text that is ready to show."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_fclust.errors import InputError
from bayes_fclust.posterior.diagnostics import MAX_RHAT, MIN_ESS
from bayes_fclust.posterior.display import SURE
from bayes_fclust.posterior.fit import Fit
from bayes_fclust.reporting.page.glossary import meaning
from bayes_fclust.reporting.page.phrases import figure, listed, percent, rounded, with_percent
from bayes_fclust.reporting.plot.frames import is_em
from bayes_fclust.reporting.plot.style import cluster_colour
from bayes_fclust.reporting.summaries import ABNORMAL, abnormal, outlier_table

MOST_SUBJECTS = 2_000
_MOST_ROWS, _MOST_COVARIATES, _MOST_CURVES_NAMED, _MOST_STARTS = 30, 4, 5, 10
_SECOND_CHOICE = 0.05


class Cell(NamedTuple):
    text: str
    number: float | None = None  # sorts in place of the text, and aligns it to the right
    colour: str | None = None
    flagged: bool = False


class Table(NamedTuple):
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    @property
    def numeric(self) -> list[bool]:
        return [
            any(cell.number is not None for cell in cells) for cells in zip(*self.rows, strict=True)
        ]


def cluster_table(fit: Fit) -> Table:
    whole = fit.clusters()
    table, total = whole.head(_MOST_ROWS), fit.curves.n_subjects
    columns = {
        "Cluster": [_cluster(number) for number in table.index],
        "Subjects": [Cell(f"{size:,}", size) for size in table["size"]],
        "Share": [_probability(size / total, exact=size == total) for size in table["size"]],
        "Certainty": list(map(_probability, table["probability"])),
    }
    if "label" in table:
        columns["Known label"] = [Cell(_text(label)) for label in table["label"]]
    markers = fit.curves.names.values
    for marker in markers:
        name = "noise_sd" if len(markers) == 1 else f"noise_sd_{marker}"
        unit = f"log {marker}" if fit.curves.log else marker
        columns["Noise" if len(markers) == 1 and unit == "value" else f"Noise in {unit}"] = [
            _with_interval(row, name) for _, row in table.iterrows()
        ]
    is_student = fit.settings.get("tails") == "student"
    caption = (
        "Certainty is the probability that a member belongs here, on average. Noise is the "
        "scatter of measurements about a smooth curve, as a "
        f"{'typical ' if is_student else ''}standard deviation"
        f"{'' if is_em(fit) else ', with its 90% interval'}."
    )
    if len(table) < len(whole):
        caption += f" The {len(table)} largest of {len(whole)} clusters are listed."
    return _table(caption, columns)


def subject_table(fit: Fit) -> Table:
    curves, partition = fit.curves, fit.partition()
    odd = outlier_table(fit, "subject").sort_values("place")["probability"].to_numpy()
    sure, cluster = partition["probability"].to_numpy(), partition["cluster"].to_numpy()
    notable = np.where(odd > ABNORMAL, 1 + odd, 1 - sure)
    shown = np.sort(np.argsort(-notable, kind="stable")[:MOST_SUBJECTS])
    columns = {
        "Cluster": [_cluster(number) for number in cluster[shown]],
        "Certainty": [_probability(p, flagged=p < SURE) for p in sure[shown]],
        "Abnormal": [_probability(p, flagged=p > ABNORMAL) for p in odd[shown]],
        "Next likeliest": _second_choices(fit, cluster, shown),
    }
    if curves.replicated:
        columns["Abnormal curves"] = _abnormal_curves(fit, shown)
        columns["Curves"] = _counts(curves.curve_subject, shown)
    columns["Values"] = _counts(curves.curve_subject[curves.curve], shown)
    caption = (
        "Certainty is the probability of the cluster given. "
        f"Marked: certainty below {SURE:.0%}, and a probability of being abnormal above "
        f"{ABNORMAL:.0%}."
    )
    if len(shown) < curves.n_subjects:
        caption += (
            f" Of {curves.n_subjects:,} subjects, only the {len(shown):,} most abnormal or least "
            "sure are listed. All are in partition.csv, or fit.partition() in Python."
        )
    columns = {name: cells for name, cells in columns.items() if any(one.text for one in cells)}
    # The user's names are kept out of the dict, where one could take the place of ours.
    ids = curves.names.subject, [Cell(curves.subjects[place]) for place in shown]
    names, cells = zip(ids, *columns.items(), *_covariates(fit, shown), strict=True)
    return Table(caption, names, list(zip(*cells, strict=True)))


def diagnostics_table(fit: Fit) -> Table:
    diagnostics = fit.diagnostics()
    table = diagnostics.table
    error, tolerance = figure(diagnostics.coclustering_error, ".3f"), diagnostics.tolerance
    caption = (
        f"The chains agree when every R-hat is at most {MAX_RHAT}, every effective sample size "
        f"(ESS) is at least {MIN_ESS}, and the probability that two items share a cluster has a "
        f"standard error of at most {tolerance:g}. Here the largest such error is {error}. Means "
        "and standard deviations (SD) are on the model's scale."
    )
    columns = {
        "Quantity": [Cell(name) for name in table.index],
        "R-hat": [Cell(figure(x, ".3f"), x, flagged=not x <= MAX_RHAT) for x in table["rhat"]],
        "ESS": [
            Cell(figure(np.floor(x), ",.0f"), x, flagged=not x >= MIN_ESS) for x in table["ess"]
        ],
        "Mean": [Cell(rounded(x), x) for x in table["mean"]],
        "SD": [Cell(rounded(x, 2), x) for x in table["sd"]],
        "Meaning": [Cell(meaning(name)) for name in table.index],
    }
    return _table(caption, columns)


def starts_table(fit: Any) -> Table:
    best = fit.diagnostics().table.head(_MOST_STARTS)
    columns = {
        "Log-likelihood": [Cell(figure(x, ",.2f"), x) for x in best["log_likelihood"]],
        "Steps": [Cell(str(steps), steps) for steps in best["steps"]],
        "End": [Cell(state, flagged=state == "degenerate") for state in best["state"]],
    }
    caption = (
        "The search's best starts. One that lagged behind the others was stopped early. "
        "The estimate has "
        f"AIC {figure(fit.aic, ',.1f')}, BIC {figure(fit.bic, ',.1f')} and "
        f"ICL {figure(fit.icl, ',.1f')}; among fits to the same data, lower is better."
    )
    return _table(caption, columns)


def _table(caption: str, columns: dict[str, list[Cell]]) -> Table:
    return Table(caption, list(columns), list(zip(*columns.values(), strict=True)))


def _cluster(number: int) -> Cell:
    return Cell(str(number), colour=cluster_colour(number))


def _probability(value: float, *, flagged: bool = False, exact: bool = False) -> Cell:
    return Cell(f"{value:.0%}" if exact else percent(value), round(value, 5), flagged=flagged)


def _with_interval(row: pd.Series, name: str) -> Cell:
    low, high = row[f"{name}_lower"], row[f"{name}_upper"]
    interval = f" ({rounded(low, 2)}\xa0to\xa0{rounded(high, 2)})" if low < high else ""
    return Cell(rounded(row[name], 2) + interval, row[name])


def _counts(owner: np.ndarray, shown: np.ndarray) -> list[Cell]:
    return [Cell(f"{count:,}", count) for count in np.bincount(owner)[shown]]


def _second_choices(fit: Fit, cluster: np.ndarray, shown: np.ndarray) -> list[Cell]:
    membership = fit._clustering("subject", "binder").membership[shown]
    membership[np.arange(len(shown)), cluster[shown] - 1] = 0.0
    names = [
        *(f"cluster\xa0{number}" for number in range(1, membership.shape[1])),
        "a\xa0new\xa0one",
    ]
    return [
        Cell(with_percent(names[second], p) if p >= _SECOND_CHOICE else "")
        for second, p in zip(membership.argmax(axis=1), membership.max(axis=1), strict=True)
    ]


def _abnormal_curves(fit: Fit, shown: np.ndarray) -> list[Cell]:
    curves, odd = fit.curves, abnormal(fit, "curve")
    named: dict[int, list[str]] = {}
    for name, place, p in zip(odd.index, odd["place"], odd["probability"], strict=True):
        named.setdefault(curves.curve_subject[place], []).append(with_percent(name, p))
    own = (named.get(subject, []) for subject in shown)
    return [Cell(listed(x[:_MOST_CURVES_NAMED], among=len(x)), flagged=bool(x)) for x in own]


def _covariates(fit: Fit, shown: np.ndarray) -> list[tuple[str, list[Cell]]]:
    """The first few other columns that hold one value a subject."""
    found: list[tuple[str, list[Cell]]] = []
    for name in fit.curves.covariates:
        try:
            values = fit.curves.subject_covariate(name).iloc[shown]
        except InputError:
            continue
        if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
            cells = [Cell("") if pd.isna(x) else Cell(f"{x:.12g}", x) for x in values]
        else:
            cells = [Cell(_text(value)) for value in values]
        found.append((str(name), cells))
        if len(found) == _MOST_COVARIATES:
            break
    return found


def _text(value: Any) -> str:
    return "" if pd.isna(value) else str(value)
