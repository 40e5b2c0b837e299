"""A fit in a few lines, for a terminal or a notebook."""

from html import escape
from typing import TYPE_CHECKING

import numpy as np

from bayes_fclust.data.wording import counted, quote
from bayes_fclust.posterior.sample import Level

if TYPE_CHECKING:
    from bayes_fclust.posterior.fit import Fit

SURE = 0.8  # an item placed with a lower probability is called uncertain

_TITLES = {"james-sugar": "James–Sugar"}
_LISTED_SIZES, _LISTED_COUNTS = 8, 3


def as_text(fit: "Fit") -> str:
    diagnostics, rows = fit.diagnostics(), _rows(fit)
    width = max(len(name) for name, _ in rows)
    lines = [f"  {name:<{width}}  {text}" for name, text in rows]
    lines.insert(len(lines) if diagnostics.converged else 0, diagnostics._verdict)
    return "\n".join([_title(fit), *lines, *(f"Note: {note}" for note in fit.notes)])


def as_html(fit: "Fit") -> str:
    cell = 'style="text-align:left;vertical-align:top"'
    rows = "".join(
        f"<tr><th {cell}>{escape(name)}</th><td {cell}>{escape(text)}</td></tr>"
        for name, text in _rows(fit)
    )
    notes = "".join(f"<p>Note: {escape(note)}</p>" for note in fit.notes)
    verdict = fit.diagnostics()._verdict_html()
    # The classes keep MathJax from reading a user's dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(_title(fit))}</b></p>'
        f"{verdict}<table>{rows}</table>{notes}</div>"
    )


def _title(fit: "Fit") -> str:
    options = [name for name in ("curve_effects", "shared_atoms") if fit.settings.get(name)]
    options += ["Student tails"] if fit.settings.get("tails") == "student" else []
    title = f"{_TITLES.get(fit.model, fit.model.capitalize())} fit"
    return f"{title} ({', '.join(options).replace('_', ' ')})" if options else title


def _rows(fit: "Fit") -> list[tuple[str, str]]:
    curves, sample = fit.curves, fit._sample
    data = [counted(curves.n_subjects, "subject"), counted(curves.n_observations, "observation")]
    if curves.replicated:
        data.insert(1, counted(curves.n_curves, "curve"))
    rows = [("Data", ", ".join(data)), ("Clusters", _clusters(fit, "subject"))]
    if sample.has_atoms:
        likeliest = fit.occupied_clusters().nlargest(_LISTED_COUNTS)
        listed = (f"{count} ({share:.0%})" for count, share in likeliest.items() if share >= 0.005)
        rows.append(("How many", f"most probably {', '.join(listed)}"))
    if sample.nested:
        rows.append(("Curve types", _clusters(fit, "curve")))
    return rows + fit._method_rows()


def sampling_rows(fit: "Fit") -> list[tuple[str, str]]:
    chains, draws = fit.run.draws["subject_label"].shape[:2]
    run = f"{counted(chains, 'chain')} of {counted(draws, 'draw')}"
    return [("Sampling", f"{run}, seed {fit.run.seed}, {fit.run.seconds:.0f} s")]


def _clusters(fit: "Fit", level: Level) -> str:
    clustering = fit._clustering(level, "binder")
    sizes = [str(size) for size in np.bincount(clustering.labels)]
    for place, name in enumerate(clustering.names):
        sizes[place] += "" if name is None else f" {quote(name)}"
    listed = ", ".join(sizes[:_LISTED_SIZES]) + (", ..." if len(sizes) > _LISTED_SIZES else "")
    text = f"{len(sizes)}, of size{'s' if len(sizes) > 1 else ''} {listed}"
    alone = np.bincount(clustering.labels)[clustering.labels] == 1
    if undecided := int((alone & (clustering.probability < 0.5)).sum()):
        text += f" ({counted(undecided, 'singleton')} only undecided)"
    unsure = int((clustering.probability < SURE).sum())
    who = f"{counted(unsure, level)} less than" if unsure else f"every {level} at least"
    return f"{text}; {who} {SURE:.0%} sure"
