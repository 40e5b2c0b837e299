"""The work of `bayes-fclust fit`: from curves and flags to a folder of results."""

import sys
import time
from pathlib import Path
from typing import Any

import click
import pandas as pd

import bayes_fclust as bf
from bayes_fclust.cli.folder import OutputFolder
from bayes_fclust.cli.request import Request
from bayes_fclust.cli.results import write_results
from bayes_fclust.cli.runtime import dask_executor, use_compilation_cache
from bayes_fclust.data.curves import Curves
from bayes_fclust.data.spreadsheet import write_csv
from bayes_fclust.errors import InputError
from bayes_fclust.estimators.recommended import explain, recommended_spec, with_clusters
from bayes_fclust.estimators.spec import load_spec, model_to_spec
from bayes_fclust.posterior.fit import Fit
from bayes_fclust.samplers.schedule import Sampling


def fit_and_write(
    curves: Curves,
    request: Request,
    folder: OutputFolder,
    *,
    run_id: str | None = None,
    scheduler: str | None = None,
    tables: dict[str, pd.DataFrame] | None = None,
) -> tuple[Any, bool]:
    """Fit, publish the files and print a summary. Also says whether the run came to its end."""
    use_compilation_cache()
    began = time.perf_counter()
    result = _fit(curves, request, folder.checkpoint, scheduler)
    seconds = time.perf_counter() - began
    finished = not (isinstance(result, Fit) and result.run.interrupted)
    click.echo(f"Writing to {folder.path} ...", err=True)
    with folder.publishing(finished=finished) as staged:
        for name, table in (tables or {}).items():
            write_csv(table, staged / name)
        facts = {"seed": request.seed, "seconds": seconds, "run_id": run_id}
        left_out = write_results(result, staged, facts, report=not request.no_report)
    click.echo(repr(result))
    for note in left_out:
        click.echo(note, err=True)
    return result, finished


def _fit(curves: Curves, request: Request, checkpoint: Path, scheduler: str | None) -> Any:
    chains = Sampling.chains if request.chains is None else request.chains
    sampling = Sampling(seed=request.seed, chains=chains, draws=request.draws)
    if request.model == "kmeans":
        assert request.clusters is not None
        return bf.classical.kmeans(curves, clusters=request.clusters, seed=request.seed)
    spec, notes = _choose(curves, request)
    model: Any
    model, limit = with_clusters(spec, request.clusters)
    for note in notes:
        click.echo(note, err=True)
    progress = sys.stderr.isatty()
    with dask_executor(scheduler) as executor:
        if request.em:
            return model.fit_em(curves, seed=request.seed, progress=progress, executor=executor)
        return model._fit(
            curves,
            sampling,
            progress=progress,
            executor=executor,
            checkpoint=checkpoint,
            max_clusters=limit,
            notes=notes,
        )


def _choose(curves: Curves, request: Request) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The spec that the flags describe, and a note if we picked the model."""
    tails = {} if request.tails is None else {"tails": request.tails}
    if request.spec is not None:
        spec = model_to_spec(load_spec(request.spec)) | tails
    elif request.model or request.em:
        spec = {"model": request.model or "james-sugar"} | tails
    else:
        spec = recommended_spec(curves) | tails
        return spec, (explain(spec, curves),)
    if request.em and spec["model"] != "james-sugar":
        raise InputError(f"--em fits james-sugar only, not {spec['model']}. Leave it out.")
    return spec, ()
