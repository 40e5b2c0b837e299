"""Forecast the second half of new subjects' curves from the first, with a mixed model.

Run: python examples/curve_prediction.py
"""

import numpy as np

import bayes_fclust as bf

fit = bf.classical.mixed_effects(bf.simulate.sparse_study(300, seed=0))
new = bf.simulate.sparse_study(100, points=8, seed=1)
early, late = new.subset(window=(None, 0.5)), new.subset(window=(0.51, 0.99)).to_frame()

forecast = fit.predict(early, times=np.unique(late.time), noise=True)
checked = late.merge(forecast, on=["subject", "time"])
coverage = checked.value.between(checked.lower, checked.upper).mean()
print(fit)
print(f"The 90% bands hold {coverage:.0%} of {len(checked)} later measurements.")

bf.plot.predicted_curve(fit, early.subjects[0], new=early).figure.savefig("prediction.png")
