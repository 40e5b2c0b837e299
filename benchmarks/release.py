"""The time to a converged answer against an earlier release, each in a fresh process.

BAYES_FCLUST_RELEASE names the Python of an environment that holds the release. Each side starts
with no compiled code, and a second run shows what keeping it saves.

    python -m benchmarks.release [WORK ...]
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks import studies

_FIT = """
import sys, bayes_fclust as bf
file = sys.argv[1]
curves = bf.read_curves(file) if file else bf.simulate.hormone_study(51, cycles=2, variation=0.2)
fit = {}(curves, seed=int(sys.argv[2]), progress=False)
print("converged" if fit.diagnostics().converged else "unconverged")
"""
_DEMO = """
import sys
from importlib.metadata import entry_points
sys.argv = ["bayes-fclust", "demo", "--out", "demo" + sys.argv[2]]
entry_points(group="console_scripts")["bayes-fclust"].load()()
"""
# The program, and how often the release runs it. Only its command line kept compiled code.
WORK = {
    "progesterone, bf.cluster": (_FIT.format("bf.cluster"), 1),
    "demo": (_DEMO, 2),
    "progesterone, mean-based": (_FIT.format("bf.MeanBased().fit"), 1),
    "progesterone, distribution-based": (_FIT.format("bf.DistributionBased().fit"), 1),
    "progesterone, curve effects": (_FIT.format("bf.DistributionBased(curve_effects=True).fit"), 1),
}


def children_cpu():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(python, program, runs):
    shared = os.environ.get("BAYES_FCLUST_SHARED")
    file = Path(shared, "data", "progesterone.csv").resolve() if shared else ""
    found = {"seconds": [], "cpu": [], "unconverged": 0}
    with tempfile.TemporaryDirectory() as folder:
        kept = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        environment = kept | {"BAYES_FCLUST_CACHE": folder, "XDG_CACHE_HOME": folder}
        for seed in range(runs):
            start, cpu = time.perf_counter(), children_cpu()
            said = subprocess.check_output(
                [python, "-c", program, file, str(seed)], cwd=folder, env=environment, text=True
            )
            found["seconds"].append(time.perf_counter() - start)
            found["cpu"].append(children_cpu() - cpu)
            found["unconverged"] += "unconverged" in said
    return found


def before(work):
    python = os.environ["BAYES_FCLUST_RELEASE"]
    return studies.remembered(f"release {work}", partial(timed, python, *WORK[work]))


def rows(work):
    old = before(work)
    new = studies.remembered(f"now {work}", partial(timed, sys.executable, WORK[work][0], 2))
    for run, name in enumerate(("first", "second")):
        row = {"fit": work, "run": name, "unconverged": old["unconverged"] + new["unconverged"]}
        for clock in ("seconds", "cpu"):
            then, now = old[clock][: run + 1][-1], new[clock][run]
            row |= {f"{clock}, release": then, f"{clock}, now": now, f"{clock}, ratio": then / now}
        yield row


def run(chosen=tuple(WORK)):
    if "BAYES_FCLUST_RELEASE" not in os.environ:
        return [{"note": "skipped: BAYES_FCLUST_RELEASE does not name the release's Python"}]
    return [row for work in chosen for row in rows(work)]


if __name__ == "__main__":
    print(*run(sys.argv[1:] or WORK), sep="\n")
