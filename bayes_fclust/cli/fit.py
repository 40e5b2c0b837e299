"""`bayes-fclust fit` and `bayes-fclust demo`: their flags."""

from itertools import count
from pathlib import Path
from typing import Any

import click

from bayes_fclust.cli.columns import column_flags, read_data
from bayes_fclust.cli.folder import OutputFolder
from bayes_fclust.cli.request import FILES, MODELS, Request
from bayes_fclust.cli.runtime import INTERRUPTED

PATH = click.Path(path_type=Path, readable=False)
force_flag = click.option(
    "--force", is_flag=True, help="Replace earlier results. Other files are left alone."
)

_DEMO_FOLDER = "bayes-fclust-demo"
_DEMO_DATA = "hormones.csv"


@click.command()
@click.argument("data", type=PATH)
@click.option("--out", required=True, type=PATH, metavar="DIR", help="A new or empty folder.")
@click.option(
    "--model", type=click.Choice(MODELS), help="Default: multilevel; with --em, james-sugar."
)
@click.option("--spec", type=PATH, metavar="FILE", help="A model and its priors, in TOML.")
@click.option(
    "--clusters",
    type=click.IntRange(min=1),
    metavar="K",
    help="The number of clusters; in the mean- and distribution-based models, the most groups in "
    "the point partition.",
)
@click.option(
    "--tails", type=click.Choice(["gaussian", "student"]), help="Student tails absorb noisy curves."
)
@click.option(
    "--errors",
    type=click.Choice(["independent", "correlated"]),
    help="Correlated errors keep a curve's wander from passing for a cluster.",
)
@click.option(
    "--noise",
    type=click.Choice(["constant", "varying", "linear"]),
    help="How the error variance changes over time.",
)
@click.option(
    "--align",
    type=click.Choice(["none", "shift", "stretch"]),
    help="Estimate each curve's timing, for shifts.csv. With no model named, the data decide.",
)
@click.option(
    "--transform",
    type=click.Choice(["none", "log", "box-cox"]),
    help="The scale of the values; box-cox learns a power. With no model named, the data decide.",
)
@click.option("--em", is_flag=True, help="Fit james-sugar by maximum likelihood, without MCMC.")
@click.option(
    "--adjust",
    multiple=True,
    metavar="A,B",
    help="Columns whose effects all clusters share, written to effects.csv. A:time is a curve.",
)
@click.option(
    "--predictors",
    multiple=True,
    metavar="A,B",
    help="Columns on which the chances of the clusters depend. Their odds ratios are written to "
    "membership_odds.csv.",
)
@click.option(
    "--outcome",
    multiple=True,
    metavar="COLUMN",
    help="Compare the clusters on it, in outcomes.csv.",
)
@click.option(
    "--survival",
    metavar="TIME,EVENT",
    help="Survival by cluster, in survival.csv. Name the event's code as in futime,status=2.",
)
@click.option(
    "--landmark",
    type=float,
    metavar="T",
    help="For --survival: membership from the measurements up to T, among those still at risk.",
)
@click.option("--seed", type=int, default=0, metavar="N", help="0 by default.")
@click.option("--chains", type=int, metavar="N", help="4 by default.")
@click.option(
    "--draws",
    type=int,
    metavar="N",
    help="Draws a chain. By default, as many as convergence takes.",
)
@click.option("--no-report", is_flag=True, help="Leave out report.html.")
@force_flag
@click.option("--resume", is_flag=True, help="Go on with the run that was stopped in DIR.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@column_flags
def fit(
    data: Path,
    out: Path,
    force: bool,
    resume: bool,
    scheduler: str | None,
    columns: dict[str, Any],
    **choices: Any,
) -> None:
    """Cluster the curves in DATA, and write the results to a folder."""
    request = Request(**choices)
    request.check(scheduler=scheduler)
    folder = OutputFolder(out, FILES)
    run_id = request.identify(data, columns)
    if resume and not force and _is_finished(folder, run_id):
        click.echo(f"{out} already holds this run, finished.", err=True)
        return
    folder.check(force=force, resume=resume, inputs=[data, *filter(None, [request.spec])])
    curves = read_data(str(data), columns)

    from bayes_fclust.cli.fitting import fit_and_write

    try:
        with folder.claimed(resume=resume):
            _, finished = fit_and_write(curves, request, folder, run_id=run_id, scheduler=scheduler)
    except KeyboardInterrupt:
        if not folder.checkpoint.exists():
            raise
        click.echo("\nInterrupted. No results were written, but the run is saved.", err=True)
        finished = False
    if not finished:
        click.echo("To go on, repeat the command with --resume.", err=True)
        raise click.exceptions.Exit(INTERRUPTED)


@click.command()
@click.option("--out", type=PATH, metavar="DIR", help=f"By default a new folder, {_DEMO_FOLDER}.")
@force_flag
def demo(out: Path | None, force: bool) -> None:
    """Simulate a hormone study, cluster its women and write the report."""
    folder = OutputFolder(out or _demo_folder(force), (_DEMO_DATA, *FILES))
    folder.check(force=force)

    from bayes_fclust.cli.fitting import fit_and_write
    from bayes_fclust.data.axis_labels import with_labels
    from bayes_fclust.data.simulate import hormone_study
    from bayes_fclust.posterior.partitions.compare import compare_partitions

    # So few cycles cannot tell the "mixed" women from the "low", and the "early" differ in timing.
    study = hormone_study(40, cycles=(4, 7), early=False)
    curves = study.subset((study.subject_covariate("true_group") != "mixed").to_numpy())
    curves = with_labels(curves, "Days from ovulation", "Log hormone level")
    click.echo(f"Simulated {curves.n_curves} cycles of {curves.n_subjects} women.", err=True)
    request = Request(model="distribution-based")
    tables = {_DEMO_DATA: curves.to_frame()}
    with folder.claimed():
        try:
            result, finished = fit_and_write(curves, request, folder, tables=tables)
        finally:
            folder.checkpoint.unlink(missing_ok=True)  # the demo does not resume
    if not finished:
        raise click.exceptions.Exit(INTERRUPTED)
    truth = curves.subject_covariate("true_group")
    agreement = compare_partitions(result.partition()["cluster"], truth).adjusted_rand_index
    click.echo(f"Adjusted Rand index against the simulated groups: {agreement:.2f}")
    click.echo(f"Open {folder.path / 'report.html'} in a browser.")


def _demo_folder(force: bool) -> Path:
    names = (_DEMO_FOLDER + (f"-{number}" if number > 1 else "") for number in count(1))
    return next(path for path in map(Path, names) if force or not path.exists())


def _is_finished(folder: OutputFolder, run_id: str) -> bool:
    try:
        return not folder.unfinished and run_id.encode() in (folder.path / FILES[-1]).read_bytes()
    except OSError:
        return False
