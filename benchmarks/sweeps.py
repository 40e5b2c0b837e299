"""How the time and memory of a sweep grow with the study, as ratios to the usual size."""

import time

import jax
import numpy as np

import bayes_fclust as bf
from bayes_fclust.samplers.block import Job, _program, advance
from bayes_fclust.samplers.chain import start_chain
from bayes_fclust.samplers.schedule import Stage

SECONDS = 2.0


def hormones(multiple):
    return bf.simulate.hormone_study(60 * multiple, variation=0.15)


def sparse(multiple, points=(3, 8)):
    return bf.simulate.sparse_study(200 * multiple, points=points)


MODELS = {
    "James–Sugar": (bf.JamesSugar(clusters=3), sparse),
    "mean-based": (bf.MeanBased(), hormones),
    "distribution-based": (bf.DistributionBased(curve_effects=True), hormones),
}


def measure(model, curves):
    """CPU milliseconds a sweep after warm-up, and the MiB that a chain works in."""
    prepared = model._prepared(curves)
    sampler, data = prepared.sampler, prepared.data
    chain, warmup = start_chain(sampler, data, 0, 0, 1), sampler.default_warmup(data)
    chain = advance(Job(sampler, data, chain, Stage(warmup, 10**9, 10**9, warmup), np.inf))
    start = time.process_time()
    later = advance(Job(sampler, data, chain, Stage(warmup, 10**9, 10**9, 10**9), SECONDS))
    pace = (time.process_time() - start) / (later.sweep - chain.sweep)
    with jax.enable_x64(True):
        block, _ = _program(sampler, *jax.tree.map(np.asarray, (chain.state, data))).compiled()
    memory = block.memory_analysis()
    return 1e3 * pace, (memory.temp_size_in_bytes + memory.argument_size_in_bytes) / 2**20


def _rows(name, model, cases):
    usual = None
    for label, curves in cases:
        pace, memory = figures = np.array(measure(model, curves))
        usual = figures if usual is None else usual
        yield {"model": name, "study": label, "curves": curves.n_curves, "ms a sweep": pace} | dict(
            zip(
                ["MiB a chain", "time ratio", "memory ratio"],
                [memory, *figures / usual],
                strict=True,
            )
        )


def run():
    rows = []
    for name, (model, study) in MODELS.items():
        rows += _rows(name, model, ((f"{size} x", study(size)) for size in (1, 10, 100)))
    lengths = ((f"{points:,} points a curve", sparse(1, points)) for points in (10, 10_000))
    return [*rows, *_rows("James–Sugar", MODELS["James–Sugar"][0], lengths)]
