"""Alignment: whether timing makes clusters or hides them, and what it costs.

Simulated studies have short runs, of 2 chains of 300 draws, which settle the likeliest number of
clusters. Those from files run until they converge.
"""

import time
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.interpolate import make_smoothing_spline
from scipy.special import expit
from sklearn.metrics import adjusted_rand_score

import bayes_fclust as bf
from benchmarks import studies

STUDIES, SHORT_RUN = 10, {"chains": 2, "warmup": 200, "draws": 300, "progress": False}


def rises(subjects=150, kind="one population", seed=0):
    """A rise on day 15 of 28, give or take 2.5. Half may fall again, or rise 8 days later."""
    rng, days = np.random.default_rng(seed), np.arange(1.0, 29)
    group = np.arange(subjects) % (1 if kind == "one population" else 2)
    late = rng.normal(0, 2.5, subjects)
    if kind == "two timings":
        late = 0.4 * late + 8 * (group - 0.5)
    since = days - 15 - late[:, None]
    values = 2 * expit(since) - (kind == "two shapes") * group[:, None] * expit((since - 6) / 1.5)
    values += rng.normal(0, 0.25, (subjects, 1)) + rng.normal(0, 0.2, values.shape)
    subject = np.arange(subjects).repeat(len(days))
    truth = pd.DataFrame({"true_group": group, "true_shift": late}).iloc[subject]
    names = np.char.mod("S%04d", subject)
    return bf.Curves.from_arrays(names, np.tile(days, subjects), values.ravel(), covariates=truth)


def outcome(fit, group=None, timing=None):
    found = {"align": fit.design.align, "likeliest": int(fit.occupied_clusters().idxmax())}
    found |= {
        "converged": bool(fit.diagnostics().converged),
        "sweeps": fit.run.warmup + fit.run.thinning * fit.diagnostics().draws,
    }
    if group is not None:
        found["index"] = round(adjusted_rand_score(group, fit.partition()["cluster"]), 3)
    if timing is not None and fit.design.align:
        found["correlation"] = round(np.corrcoef(fit.shifts()["shift"], timing)[0, 1], 3)
    return found


def simulated(kind, seed):
    curves = rises(150, kind, seed)
    truth = map(curves.subject_covariate, ("true_group", "true_shift"))
    given = {"align": "shift"} if kind != "one population" else {}
    return outcome(bf.cluster(curves, **SHORT_RUN, **given), *truth)


def shifted():
    return outcome(bf.cluster(studies.read("no_groups/shifted.csv"), progress=False))


def progesterone(**options):
    curves = studies.load("progesterone")
    late = np.random.default_rng(0).integers(-3, 4, curves.n_curves)
    moved = replace(curves, time=curves.time + late[curves.curve])
    return outcome(
        bf.cluster(moved, progress=False, **options), curves.subject_covariate("group"), late
    )


def growth(align, **options):
    """A child's age at peak velocity is that of a smoothing spline, between 9 and 17."""
    curves, ages = studies.load("growth"), np.linspace(9, 17, 161)
    splines = (
        make_smoothing_spline(curves.time[own], curves.value[own], lam=0.1)
        for own in curves.curve == np.arange(curves.n_curves)[:, None]
    )
    peak = [ages[spline.derivative()(ages).argmax()] for spline in splines]
    fit = bf.cluster(curves, align=align, progress=False, **options)
    at_spurt = np.corrcoef(fit.shifts(at=np.mean(peak))["shift"], peak)[0, 1]
    return outcome(fit, curves.subject_covariate("sex"), peak) | {"at the spurt": at_spurt}


def cost():
    """CPU time of the same number of sweeps on the same basis, with a shift over that without."""
    curves, seconds = rises(), {}
    for align in (None, "shift"):
        model = bf.Multilevel(align=align, basis=bf.bases.NaturalSpline(12))
        for _ in ("compiling", "timed"):
            start = time.process_time()
            model.fit(curves, **SHORT_RUN)
            seconds[align] = time.process_time() - start
    return {"ratio": round(seconds["shift"] / seconds[None], 2)}


def run():
    cases = {
        f"one population {seed}": partial(simulated, "one population", seed)
        for seed in range(STUDIES)
    }
    cases |= {kind: partial(simulated, kind, 0) for kind in ("two shapes", "two timings")}
    cases["cost"] = cost
    if studies.available():
        cases |= {"shifted": shifted, "progesterone moved": progesterone}
        cases["progesterone moved, two clusters"] = partial(progesterone, clusters=2)
        cases |= {f"growth {align}": partial(growth, align) for align in ("shift", "stretch")}
    return [
        {"study": name} | studies.remembered(f"timing {name}", case) for name, case in cases.items()
    ]
