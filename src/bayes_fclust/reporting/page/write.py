"""Put the page together and write it."""

import base64
import hashlib
import os
from importlib import resources
from pathlib import Path

import jinja2

from bayes_fclust.posterior.fit import Fit
from bayes_fclust.posterior.storage.whole import written_whole
from bayes_fclust.reporting.page import methods, tables
from bayes_fclust.reporting.page.figures import exhibits
from bayes_fclust.reporting.page.findings import findings, problems
from bayes_fclust.reporting.page.phrases import listed, many
from bayes_fclust.reporting.plot.frames import check_fit, is_em


def report(
    fit: Fit, path: str | os.PathLike[str], *, title: str | None = None, overwrite: bool = False
) -> Path:
    """Write a fit's report as one HTML page, which needs no network and prints well.

    The page holds the subjects' ids and curves, so share it as you would the data.

    Args:
        fit: Any model's fit, Bayesian or by EM.
        path: The file to write. It is returned as a `Path`.
        title: The heading; by default it names the value column.
        overwrite: Whether to replace a file that exists.
    """
    check_fit(fit)
    with written_whole(path, overwrite) as partial:
        partial.write_bytes(render(fit, title).encode(errors="backslashreplace"))
    return Path(path).expanduser()


def render(fit: Fit, title: str | None = None) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_read),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    paragraph, script = methods.paragraph(fit), _read("table.js")
    return environment.get_template("report.html").render(
        title=title or _title(fit),
        subtitle=_subtitle(fit),
        em=is_em(fit),
        problems=problems(fit),
        findings=findings(fit),
        notes=fit.notes,
        data_notes=fit.curves.notes,
        exhibits=exhibits(fit),
        clusters=tables.cluster_table(fit),
        subjects=tables.subject_table(fit),
        diagnostics=tables.starts_table(fit) if is_em(fit) else tables.diagnostics_table(fit),
        settings=methods.settings_table(fit),
        paragraph=paragraph,
        references=methods.references(paragraph),
        run=fit.run,
        versions=fit.versions,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _read(name: str) -> str:
    return (resources.files(__package__) / "templates" / name).read_text(encoding="utf-8")


def _title(fit: Fit) -> str:
    values = listed(fit.curves.names.values)
    return "Clusters of curves" + ("" if values == "value" else f": {values}")


def _subtitle(fit: Fit) -> str:
    curves = fit.curves
    sizes = [many(curves.n_subjects, "subject"), many(curves.n_observations, "measurement")]
    if curves.replicated:
        sizes.insert(1, many(curves.n_curves, "curve"))
    model = "James–Sugar" if fit.model == "james-sugar" else fit.model.capitalize()
    return f"{', '.join(sizes)}. {model} model, {'fitted by EM' if is_em(fit) else 'Bayesian'}."
