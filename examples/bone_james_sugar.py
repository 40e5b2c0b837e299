"""James and Sugar's (2003) analysis of spinal bone density, with our figures beside theirs.

The data is that of Bachrach et al. (1999), as a table of subject, time (age), value and sex.
docs/james-sugar.md explains the differences.

Run: python examples/bone_james_sugar.py bone.csv [--bayes] [--figure bone_james_sugar.png]
"""

import argparse

import numpy as np
import pandas as pd
from matplotlib import pyplot

import bayes_fclust as bf

PAPER = {"under 16": 0.74, "older": 0.57, "separation": 2.4, "largest sd": 2.05}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data")
parser.add_argument("--bayes", action="store_true", help="also sample the posterior")
parser.add_argument("--figure", default="bone_james_sugar.png")
arguments = parser.parse_args()

curves = bf.read_curves(arguments.data)
curves = curves.subset(np.bincount(curves.curve) >= 2)
sex = curves.subject_covariate("sex")
is_young = np.bincount(curves.curve, curves.time) / np.bincount(curves.curve) < 16


def figures(fit):
    """The shares who are of their cluster's majority sex, and the discriminant's spread."""
    found = fit.discriminants()
    matches = sex == sex.groupby(found.subjects["cluster"]).transform(lambda one: one.mode()[0])
    shares = matches[is_young].mean(), matches[~is_young].mean()
    spread = np.ptp(found.centers["ld1"]), found.subjects["sd1"].max()
    return dict(zip(PAPER, (*shares, *spread), strict=True))


model = bf.JamesSugar(clusters=2)
fits = {
    "EM, common": model.fit_em(curves),
    "EM, common, classification": model.fit_em(curves, likelihood="classification"),
    "EM, trend": bf.JamesSugar(clusters=2, covariance="trend").fit_em(curves),
}
if arguments.bayes:
    fits["posterior, common"] = model.fit(curves)
table = pd.DataFrame(
    {"James and Sugar": PAPER} | {name: figures(fit) for name, fit in fits.items()}
).T
print(table.assign(ratio=table["separation"] / table["largest sd"]).round(2).to_string())

fit = fits.get("posterior, common", fits["EM, common"])
variances = np.linalg.eigvalsh(fits["EM, common"].covariance())[::-1][: fit.design.size]
print("\nShares of the variance within EM's clusters:", (variances / variances.sum()).round(4))
yearly = fits["EM, common"].discriminants(times=np.arange(9, 27)).separation["distance"].iloc[0]
print(f"EM's separation on a yearly grid: {yearly:.1f}")
choice = model.choose_clusters(curves, range(1, 7), power=0.75)
print(f"\nThe paper's jumps point to 1, 2, 3 or 5 clusters. Ours:\n{choice}")

figure, grid = pyplot.subplots(2, 4, figsize=(17, 8), layout="constrained")
bf.plot.discriminants(fit, against="time", by="sex", ax=grid[0, 0])
bf.plot.covariance(fit, correlation=True, ax=grid[0, 1])
bf.plot.covariance(fit, ax=grid[0, 2])
bf.plot.discriminant_functions(fit, ax=grid[0, 3])
surest = fit.partition().groupby("cluster")["probability"].idxmax()
bf.plot.subject_bands(fit, surest, interval=0.95, ax=grid[1, : len(surest)])
bf.plot.choice(choice, ax=grid[1, 2:])
for ax, number in zip(grid.flat, ["2a", "4a", "4b", "5a", "6", "6", "", "7c"], strict=True):
    ax.set_title(number and f"Figure {number}", loc="left", fontsize="small")
figure.savefig(arguments.figure)
