"""The driver: it runs any sampler's chains as independent jobs, until they agree."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
from tqdm.auto import tqdm

from bayes_fclust.samplers.block import Job, advance, draw_bytes
from bayes_fclust.samplers.chain import Chain, Draws, stack, start_chain
from bayes_fclust.samplers.checkpoint import Checkpoint, Position
from bayes_fclust.samplers.executors import next_done, on_this_device, open_executor
from bayes_fclust.samplers.outlook import Outlook, Progress
from bayes_fclust.samplers.sampler import Run, Sampler
from bayes_fclust.samplers.schedule import Sampling, Stage, plan

Check = Callable[[Draws], Progress]

JOB_SECONDS = 0.4
_BYTES_A_SECOND, _LOCAL_BYTES_A_SECOND = 5e6, 1.5e7
_FEWEST_DRAWS = 4  # that an interrupted run must have for there to be a fit
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} sweeps [{elapsed}{postfix}]"


def run_chains(
    sampler: Sampler,
    data: Any,
    sampling: Sampling,
    *,
    check: Check | None = None,
    progress: bool = False,
    executor: Executor | None = None,
    checkpoint: Path | None = None,
) -> Run:
    """Run chains for the draws asked, or else until `check` passes or the cap is reached.

    Ctrl-C gives the draws so far; when there are none, it propagates. A run saves itself to
    `checkpoint` as it goes, and takes up what it finds there.
    """
    count = sampling.chains
    position = Position([start_chain(sampler, data, sampling.seed, i, count) for i in range(count)])
    stages = plan(
        sampling,
        warmup=sampler.default_warmup(data),
        cap=sampler.sweep_cap(data),
        draw_bytes=draw_bytes(sampler, position.chains[0].state, data),
    )
    settings = sampler, sampling, stages, jax.tree.structure(position.chains[0].state)
    saver = Checkpoint(checkpoint, data, settings) if checkpoint else None
    if saver:
        position = saver.restore(position)
    outlook = Outlook(stages[-1].stop, sampler.trials(data))
    try:
        with (
            open_executor(executor, count) as (pool, slots),
            tqdm(
                desc="Compiling", total=stages[0].stop, bar_format=_BAR, disable=not progress
            ) as bar,
        ):
            while True:
                stage = stages[position.stage]
                for _ in _run_stage(sampler, data, position.chains, stage, pool, slots):
                    sweeps = sum(chain.sweep for chain in position.chains) / count
                    _show(bar, int(sweeps), stage)
                    outlook.watch(sweeps, stage, position.seconds)
                    if saver:
                        saver.save_if_due(position)
                if position.stage == len(stages) - 1:
                    break
                if check is not None:
                    found = check(stack(position.chains))
                    bar.set_postfix_str(found.remark)
                    if found.converged:
                        break
                    outlook.note(found, stage, position.seconds)
                position.stage += 1
    except KeyboardInterrupt:
        if saver:
            saver.save(position)
        stage = stages[position.stage]
        shared = stage._replace(stop=min(chain.sweep for chain in position.chains))
        if shared.stop < stage.warmup + _FEWEST_DRAWS * stage.thinning:
            raise
        return _finish(position, shared, sampling, interrupted=True)
    if saver:
        saver.save(position)
    return _finish(position, stage, sampling, interrupted=False)


def _run_stage(
    sampler: Sampler, data: Any, chains: list[Chain], stage: Stage, pool: Executor, slots: int
) -> Iterator[None]:
    """Bring every chain to the end of a stage, yielding whenever one has moved."""
    for index, chain in enumerate(chains):
        chains[index] = chain.keeping(stage)
    running: dict[Future[Chain], int] = {}
    seconds = _job_seconds(data, pool)

    def submit() -> None:
        idle = [
            index
            for index, chain in enumerate(chains)
            if chain.sweep < stage.stop and index not in running.values()
        ]
        # The chain furthest behind goes first, so that all end together and no core waits.
        for index in sorted(idle, key=lambda index: chains[index].sweep)[: slots - len(running)]:
            job = Job(sampler, data, chains[index]._replace(kept=()), stage, seconds)
            running[pool.submit(on_this_device(advance, pool), job)] = index

    try:
        submit()
        while running:
            for future in next_done(running):
                index, moved = running.pop(future), future.result()
                chains[index] = moved._replace(kept=chains[index].kept + moved.kept)
            submit()
            yield
    finally:
        for future in running:
            future.cancel()


def _job_seconds(data: Any, pool: Executor) -> float:
    """A large study's job runs long enough to repay mapping its memory, and any trip it makes."""
    size = sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(data))
    local = isinstance(pool, ThreadPoolExecutor)
    return JOB_SECONDS + size / (_LOCAL_BYTES_A_SECOND if local else _BYTES_A_SECOND)


def _show(bar: tqdm, sweeps: int, stage: Stage) -> None:
    bar.total = stage.stop
    bar.set_description_str("Warming up" if sweeps < stage.adapting else "Sampling", refresh=False)
    bar.update(sweeps - bar.n)


def _finish(position: Position, stage: Stage, sampling: Sampling, *, interrupted: bool) -> Run:
    chains = position.chains
    for index, chain in enumerate(chains):
        chains[index] = chain.keeping(stage)
    return Run(
        draws=stack(chains),
        seed=sampling.seed,
        warmup=stage.warmup,
        thinning=stage.thinning,
        tolerance=sampling.tolerance,
        seconds=position.seconds,
        interrupted=interrupted,
    )
