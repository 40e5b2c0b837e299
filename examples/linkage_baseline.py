"""Kernel smoothing and complete linkage on a simulated hormone study, against the true groups.

"Mixed" women alternate high and low cycles, so averaging makes them look regular.

Run: python examples/linkage_baseline.py
"""

import bayes_fclust as bf

curves = bf.simulate.hormone_study()
fit = bf.classical.hierarchical(curves)
comparison = bf.compare_partitions(fit.partition(), curves.subject_covariate("true_group"))
print(fit)
print(comparison)

bf.plot.dendrogram(fit).figure.savefig("dendrogram.png")
