"""A sweep under this Python and others, whose versions of JAX differ; and without fused kernels.

BAYES_FCLUST_PYTHONS lists them, as PATH lists folders. Each must have the package's dependencies.
"""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import jax

import bayes_fclust as bf
from bayes_fclust.samplers import fusion
from benchmarks.sweeps import hormones, measure, sparse

CASES = {
    "James–Sugar, 3,000 sparse curves": (bf.JamesSugar(clusters=3), partial(sparse, 15)),
    "multilevel, 300 sparse curves": (bf.Multilevel(), partial(bf.simulate.sparse_study, 300)),
    "distribution-based, 408 cycles": (bf.DistributionBased(), partial(hormones, 1)),
}


def paces(python, *flags):
    command = [python, "-m", "benchmarks.versions", *flags]
    environment = os.environ | {"BAYES_FCLUST_CACHE": "off"}
    root = Path(__file__).parent.parent
    return json.loads(subprocess.check_output(command, cwd=root, env=environment))


def run():
    others = filter(None, os.environ.get("BAYES_FCLUST_PYTHONS", "").split(os.pathsep))
    found = [paces(sys.executable), paces(sys.executable, "unfused"), *map(paces, others)]
    return [
        {"case": case, "JAX": version, "ms a sweep": pace, "ratio": pace / found[0][1][case]}
        for version, own in found
        for case, pace in own.items()
    ]


if __name__ == "__main__":
    if "unfused" in sys.argv:  # as on a version that we have not tested
        fusion._OPTIONS.clear()
    own = {case: measure(model, study())[0] for case, (model, study) in CASES.items()}
    print(json.dumps([" ".join([jax.__version__, *sys.argv[1:]]), own]))
