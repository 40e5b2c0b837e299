"""`bayes-fclust read`: show how a data file is understood."""

import sys
from typing import Any

import click

from bayes_fclust.cli.columns import column_flags


@click.command()
@click.argument("data")
@column_flags
def read(data: str, columns: dict[str, Any]) -> None:
    """Print DATA as it is understood, as CSV. Notes go to standard error."""
    # Imported here so that --help does not wait for pandas.
    from bayes_fclust.data.read import read_curves
    from bayes_fclust.data.spreadsheet import write_csv

    curves = read_curves(data, **columns)
    for note in curves.notes:
        click.echo(note, err=True)
    write_csv(curves.to_frame(covariates=False), sys.stdout)
