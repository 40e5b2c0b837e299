import numpy as np
import pandas as pd
import pytest

from bayes_fclust import Curves, InputError, bases
from bayes_fclust.data.curves import ColumnNames
from bayes_fclust.models.design import Design
from bayes_fclust.models.james_sugar import forms


def design_of(basis, form):
    """Two markers and a covariate."""
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(4), 10)
    curves = Curves.from_arrays(
        subject,
        np.tile(np.arange(5.0) ** 2, 8),
        rng.normal(size=40),
        marker=np.tile(np.repeat([0, 1], 5), 4),
        covariates=pd.DataFrame({"age": subject**2}),
        names=ColumnNames(values=("first", "second")),
    )
    return Design.of(curves, basis, form=form, covariates=["age"])


@pytest.mark.parametrize(
    ("form", "count"),
    [
        ("common", 45),
        ("cluster", 135),
        ("proportional", 47),
        ("spherical", 3),
        ("cluster-spherical", 9),
        ("trend", 17),
    ],
)
def test_projection_undoes_assembly_and_parameters_are_counted(form, count):
    parts = forms.layout(form, design_of(bases.NaturalSpline(4), "plain"))
    rng = np.random.default_rng(1)
    free_root = rng.normal(size=(parts.free.shape[1],) * 2)
    scale_sd = rng.uniform(1, 2, parts.groups)
    root = forms.assemble_root(parts, free_root, scale_sd)
    free, scales = forms.project(parts, root @ root.T)
    np.testing.assert_allclose(free, free_root @ free_root.T, atol=1e-9)
    np.testing.assert_allclose(scales, scale_sd**2)
    assert forms.parameter_count(form, parts, 3) == count


@pytest.mark.parametrize("form", ["plain", "orthonormal"])
@pytest.mark.parametrize("basis", [bases.NaturalSpline(4), bases.BSpline(5), bases.Identity()])
def test_the_free_shapes_of_a_trend_are_straight_lines(basis, form):
    design = design_of(basis, form)
    times = design.grid()
    shapes = design.matrix(times) @ forms.layout("trend", design).free[:, :2]
    line = np.vander(times, 2)
    np.testing.assert_allclose(line @ np.linalg.lstsq(line, shapes)[0], shapes, atol=1e-8)
    assert np.linalg.matrix_rank(shapes) == 2


def test_an_unknown_form_is_refused_with_the_known_ones():
    with pytest.raises(InputError, match="cluster-spherical"):
        forms.check_form("diagonal")
