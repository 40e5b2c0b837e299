import numpy as np

import bayes_fclust as bf
from bayes_fclust.estimators.gdp_advice import advice

CURVES = bf.simulate.hormone_study(10, cycles=3)
SETTINGS = {"truncation": 4, "curve_truncation": 40, "curve_effects": False}


def notes(subject_label, curve_label, **settings):
    atom = np.unique(40 * subject_label[CURVES.curve_subject] + curve_label, return_inverse=True)[1]
    draw = {"subject_label": subject_label, "curve_label": curve_label, "curve_atom": atom}
    draw["occupied_atoms"] = atom.max() + 1
    draws = {name: np.asarray(value)[None, None] for name, value in draw.items()}
    return " ".join(advice(draws, SETTINGS | settings, CURVES))


def test_a_type_for_every_curve_suggests_curve_effects():
    together, apart = np.zeros(10, int), np.arange(30)
    assert "curve_effects=True" in notes(together, apart)
    assert notes(together, apart, curve_effects=True) == ""
    assert notes(together, apart % 3) == ""


def test_a_truncation_binds_once_two_items_share_its_last_stick():
    subjects, curves = np.zeros(10, int), np.zeros(30, int)
    subjects[0], curves[0], curves[3] = 3, 39, 39  # those curves are in different clusters
    assert notes(subjects, curves) == ""
    subjects[1] = 3
    assert "truncation=4 binds" in notes(subjects, curves)
    assert "curve_truncation=40 binds" in notes(subjects, curves)
