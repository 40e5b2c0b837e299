"""In which season does temperature tell of a Canadian weather station's yearly rainfall?

The data is that of Ramsay and Silverman (2005), as two tables of subject, time (day) and value.

Run: python examples/rainfall_flirti.py [temperature.csv precipitation.csv] [--method dantzig]
Without files it reads data/canadian_*.csv in the folder that BAYES_FCLUST_SHARED names.
"""

import argparse
import os
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import bayes_fclust as bf

folder = Path(os.environ.get("BAYES_FCLUST_SHARED", "."), "data")
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("temperature", nargs="?", default=folder / "canadian_temperature.csv")
parser.add_argument("precipitation", nargs="?", default=folder / "canadian_precipitation.csv")
parser.add_argument("--method", choices=["lasso", "dantzig"], default="lasso")
parser.add_argument("--figure", default="rainfall_flirti.png")
arguments = parser.parse_args()

temperature = bf.read_curves(arguments.temperature)
daily = bf.read_curves(arguments.precipitation).to_frame()
rainfall = np.log10(daily.groupby("subject").value.sum()).rename("log10 rainfall")
fit = bf.classical.flirti(temperature, rainfall, method=arguments.method)
print(fit)

figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
bf.plot.flirti(fit, ax=left)
bf.plot.cross_validation(fit, ax=right)
figure.savefig(arguments.figure)
