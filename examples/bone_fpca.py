"""Principal components of spinal bone density, from two to four visits a child.

The data is that of Bachrach et al. (1999), as a table of subject, time (age) and value.

Run: python examples/bone_fpca.py [bone.csv] [--resamples 200] [--figure bone_fpca.png]
Without a file it reads data/bone.csv in the folder that BAYES_FCLUST_SHARED names.
"""

import argparse
import os
from pathlib import Path

import numpy as np

import bayes_fclust as bf

folder = Path(os.environ.get("BAYES_FCLUST_SHARED", "."), "data")
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data", nargs="?", default=folder / "bone.csv")
parser.add_argument("--resamples", type=int, default=200)
parser.add_argument("--figure", default="bone_fpca.png")
arguments = parser.parse_args()

curves = bf.read_curves(arguments.data)
curves = curves.subset(np.bincount(curves.curve) >= 2)
fit = bf.classical.sparse_fpca(curves, components=2)
print(fit)
print(fit.bands(resamples=arguments.resamples).eigenvalues)

panels = bf.plot.eigenfunctions(fit, intervals=(0.8, 0.9), resamples=arguments.resamples)
panels[0].figure.savefig(arguments.figure)
