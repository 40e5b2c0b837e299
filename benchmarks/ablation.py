"""What each move is worth: the samplers with one move switched off, on a fixed CPU budget.

Four chains start dispersed and run until the budget is spent; the first quarter is discarded. The
switches travel with the data, so one compiled program serves all rows of a study.
"""

import time
from contextlib import ExitStack
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np
from jax import lax

import bayes_fclust as bf
from bayes_fclust.posterior.diagnostics import diagnose
from bayes_fclust.samplers.block import Job, advance
from bayes_fclust.samplers.chain import stack, start_chain
from bayes_fclust.samplers.gdp import curves, guide
from bayes_fclust.samplers.gdp import sampler as gdp
from bayes_fclust.samplers.gdp.effort import Effort
from bayes_fclust.samplers.james_sugar import relocation
from bayes_fclust.samplers.james_sugar import sampler as james_sugar
from bayes_fclust.samplers.loops import choose
from bayes_fclust.samplers.schedule import Stage
from benchmarks import studies

CHAINS, STRETCH = 4, 25


def _or_else(instead):
    return lambda move, on: (
        lambda *given: lax.cond(on, lambda: move(*given), lambda: instead(*given))
    )


def _undone(move, on):
    return lambda seed, old, *given: choose(on, move(seed, old, *given), old)


def _unwanted(move, on):
    return lambda *given: move(*given[:-1], given[-1] * on)


def _counted(effort, on):
    return lambda *given: Effort(*(n * on[move] for move, n in effort(*given)._asdict().items()))


def _untempered(seed, structure, point, completion, ladder, *rest):
    return point, completion, ladder._replace(age=ladder.age + 1), -np.inf


# The moves that `Effort` does not count: where each is called, and how it is switched.
GDP = {
    "reassign": (gdp, "reassign", _or_else(lambda seed, state, target: state)),
    "label swaps": (gdp, "swap_labels", _undone),
    "stretch": (curves, "stretch_cov", _or_else(lambda *given: given[3].effect_cov)),
    "guide": (guide.TwoMeans, "log_odds", _unwanted),
}
JAMES_SUGAR = {
    "Hamiltonian moves": (james_sugar, "temper", _or_else(_untempered)),
    "relocation": (relocation, "relocate", lambda move, on: lambda *a: move(*a[:-1], a[-1] & on)),
}
FLAT = ("units", "atom_splits", "patterns", "reassign", "label swaps", "guide")
NESTED = (*FLAT, "subjects", "cluster_splits", "components", "regroupings")
TWO, EFFECTS = bf.JamesSugar(clusters=2), bf.DistributionBased(curve_effects=True)
# The study, the model, the CPU seconds of a row, and the moves.
CASES = {
    "hormones, varied, with curve effects": ("hormones, varied", EFFECTS, 18, (*NESTED, "stretch")),
    "progesterone, with curve effects": ("progesterone", EFFECTS, 130, (*NESTED, "stretch")),
    "progesterone, distribution-based": ("progesterone", bf.DistributionBased(), 32, NESTED),
    "hormones, distribution-based": ("hormones", bf.DistributionBased(), 12, NESTED),
    "200 women, with curve effects": ("200 women", EFFECTS, 28, (*NESTED, "stretch")),
    "progesterone, mean-based": ("progesterone", bf.MeanBased(), 18, (*FLAT, "stretch")),
    "bone": ("bone", TWO, 14, (*JAMES_SUGAR, "tempering")),
    "growth": ("growth", TWO, 5, (*JAMES_SUGAR, "tempering")),
}


@dataclass(frozen=True)
class Switched:
    """A sampler whose data comes with a flag for each move."""

    inner: object

    def sweep(self, key, state, data, adapting):
        with ExitStack() as patches:
            for name, (owner, attribute, switch) in (GDP | JAMES_SUGAR).items():
                switched = switch(getattr(owner, attribute), data[1][name])
                patches.enter_context(patch.object(owner, attribute, switched))
            patches.enter_context(patch.object(Effort, "of", _counted(Effort.of, data[1])))
            return self.inner.sweep(key, state, data[0], adapting)

    def record(self, state, data):
        return self.inner.record(state, data[0])

    def trim(self, draws, data):
        return self.inner.trim(draws, data[0])

    def fuses(self, data):
        return self.inner.fuses(data[0])


class Untempered(james_sugar.JamesSugarSampler):
    def _most_rungs(self, study):
        return 1


def measure(prepared, off, seconds, seed=0):
    sampler, study = prepared.sampler, prepared.data
    if off == "tempering":
        sampler = Untempered(sampler.structure)
    data = study, {name: np.asarray(name != off) for name in (*GDP, *JAMES_SUGAR, *Effort._fields)}
    warmup = sampler.default_warmup(study) if hasattr(study, "guide") else 100

    def until(chain, stop):
        return advance(Job(Switched(sampler), data, chain, Stage(warmup, 0, 1, stop), np.inf))

    chains = [start_chain(sampler, study, seed, index, CHAINS) for index in range(CHAINS)]
    until(chains[0], 1)
    began = time.process_time()
    while (spent := time.process_time() - began) < seconds:
        stop = chains[0].sweep + max(STRETCH, chains[0].sweep // 20)
        chains = [until(chain, stop) for chain in chains]
    draws = {name: array[:, stop // 4 :] for name, array in stack(chains).items()}
    found = diagnose(draws)
    return {
        "sweeps": stop,
        "smallest ESS a second": found.min_ess / spent,
        "slowest": found.table["ess"].idxmin(),
        "co-clustering error": found.coclustering_error,
        "R-hat": found.max_rhat,
    }


def load(study):
    return (
        bf.simulate.hormone_study(200, variation=0.15)
        if study == "200 women"
        else studies.load(study)
    )


def run(cases=CASES):
    rows = []
    for case in cases:
        study, model, seconds, moves = CASES[case]
        prepared = model._prepared(load(study))
        for off in ("nothing", *moves):
            found = studies.remembered(
                f"ablation {case} {off}", lambda p=prepared, o=off, s=seconds: measure(p, o, s)
            )
            rows.append({"study": case, "without": off} | found)
    return rows
