"""How often the default model finds groups: in studies of one population, and of two.

Every fit is a short run, of 2 chains of 400 draws, which settles the likeliest number of clusters
but not its probability. Thousands of curves need a longer warm-up to shed their starts. Two groups
lie so many standard deviations of a subject apart, in their level, and BIC chooses among
James–Sugar fits by EM.
"""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

import bayes_fclust as bf
from bayes_fclust.posterior.fit import review_of
from benchmarks import studies

STUDIES, SHORT_RUN = 10, {"chains": 2, "warmup": 200, "draws": 400, "progress": False}
_CYCLES = partial(bf.simulate.hormone_study, groups=False, cycles=4, missing=0, variation=0.1)
KINDS = {
    "women differ": partial(_CYCLES, subject_variation=0.3),
    "noise wanders": partial(_CYCLES, subject_variation=0.1, wander=0.8),
    "sparse curves": partial(bf.simulate.sparse_study, groups=1),
}
LEVEL_SD = 0.2  # in `sparse_study`


def fitted(curves):
    return bf.cluster(curves, **SHORT_RUN | ({"warmup": 700} if curves.n_curves > 1000 else {}))


def likeliest(fit):
    return int(fit.occupied_clusters().idxmax())


def false_groups(kind, subjects):
    counts = Counter()
    for seed in range(STUDIES):
        fit = fitted(KINDS[kind](subjects, seed=seed))
        counts["one cluster"] += likeliest(fit) == 1
        counts.update(f"failed: {one.check}" for one in review_of(fit).failed)
    return {"study": kind, "subjects": subjects, "of": STUDIES} | counts


def power(distance, subjects=50):
    ours, bic = [], []
    for seed in range(STUDIES):
        curves = bf.simulate.sparse_study(subjects, groups=1, variation=LEVEL_SD, seed=100 + seed)
        curves = replace(curves, value=curves.value + distance * LEVEL_SD * (curves.curve % 2))
        ours.append(likeliest(fitted(curves)))
        bic.append(int(bf.JamesSugar(tails="student").choose_clusters(curves, range(1, 5)).chosen))
    counts = {"two clusters": ours.count(2), "two by BIC": int(np.sum(np.equal(bic, 2)))}
    return {"study": f"{distance} sd apart", "subjects": subjects} | counts | {"of": STUDIES}


def skewed(subjects):
    curves = bf.simulate.sparse_study(subjects, groups=1, points=(4, 11), variation=0.6, noise=0.25)
    fit = fitted(replace(curves, value=np.exp(curves.value)))
    return {
        "study": "skewed",
        "subjects": subjects,
        "of": 1,
        "one cluster": int(likeliest(fit) == 1),
    }


def run(sizes=(50, 500), distances=(2, 3, 4, 5)):
    cases = {f"{kind} {n}": partial(false_groups, kind, n) for n in sizes for kind in KINDS}
    cases |= {f"skewed {n}": partial(skewed, n) for n in (200, 2000)}
    cases |= {f"power {distance}": partial(power, distance) for distance in distances}
    return [studies.remembered(name, case) for name, case in cases.items()]
