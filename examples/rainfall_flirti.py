"""In which season does temperature tell of a Canadian weather station's yearly rainfall?

The data is that of Ramsay and Silverman (2005), as two tables of subject, time (day) and value.

Run: python examples/rainfall_flirti.py temperature.csv precipitation.csv [--method dantzig]
"""

import argparse

import numpy as np
from matplotlib import pyplot

import bayes_fclust as bf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("temperature")
parser.add_argument("precipitation")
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
