"""`bayes-fclust predict` and `bayes-fclust report`: the commands that start from a saved fit."""

import tempfile
from pathlib import Path
from typing import Any

import click

import bayes_fclust as bf
from bayes_fclust.cli.columns import column_flags, read_data
from bayes_fclust.cli.fit import PATH, force_flag
from bayes_fclust.cli.folder import OutputFolder, check_replaceable, writing
from bayes_fclust.cli.runtime import use_compilation_cache
from bayes_fclust.errors import InputError

_PREDICTIONS = ("forecast.csv", "probabilities.csv")


@click.command()
@click.argument("posterior", type=PATH, metavar="POSTERIOR.nc")
@click.argument("data", type=PATH)
@click.option("--out", required=True, type=PATH, metavar="DIR", help="A new or empty folder.")
@force_flag
@column_flags
def predict(posterior: Path, data: Path, out: Path, force: bool, columns: dict[str, Any]) -> None:
    """Classify and forecast the subjects in DATA from a saved fit."""
    folder = OutputFolder(out, _PREDICTIONS)
    folder.check(force=force, inputs=[posterior, data])


@click.command()
@click.argument("posterior", type=PATH, metavar="POSTERIOR.nc")
@click.option("--out", required=True, type=PATH, metavar="FILE", help="The HTML page to write.")
@force_flag
def report(posterior: Path, out: Path, force: bool) -> None:
    """Write a saved fit's report, as one self-contained page."""
    with writing(out):
        check_replaceable(out, [posterior])
        if out.exists() and not force:
            raise InputError(f"{out}: the file exists. Change --out, or add --force to replace it.")
        fit = bf.load(posterior)
        out.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", dir=out.parent) as staging:
            use_compilation_cache()
            bf.report(fit, Path(staging) / "report.html")
            (Path(staging) / "report.html").replace(out)
