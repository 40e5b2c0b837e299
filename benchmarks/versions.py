"""A sweep under this Python and others, whose versions of JAX differ.

BAYES_FCLUST_PYTHONS lists them, as PATH lists folders. Each must have the package's dependencies.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import jax

import bayes_fclust as bf
from benchmarks.sweeps import measure

CASES = {
    "James–Sugar, 3,000 sparse curves": (bf.JamesSugar(clusters=3), 3000),
    "multilevel, 300 sparse curves": (bf.Multilevel(), 300),
}


def paces():
    return {
        case: measure(model, bf.simulate.sparse_study(subjects))[0]
        for case, (model, subjects) in CASES.items()
    }


def run():
    others = filter(None, os.environ.get("BAYES_FCLUST_PYTHONS", "").split(os.pathsep))
    root = Path(__file__).parent.parent
    found = [
        json.loads(subprocess.check_output([python, "-m", "benchmarks.versions"], cwd=root))
        for python in (sys.executable, *others)
    ]
    return [
        {"case": case, "JAX": version, "ms a sweep": pace, "ratio": pace / found[0][1][case]}
        for version, own in found
        for case, pace in own.items()
    ]


if __name__ == "__main__":
    print(json.dumps([jax.__version__, paces()]))
