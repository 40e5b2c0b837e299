import runpy
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

pytestmark = pytest.mark.slow


@pytest.fixture
def run(shared, tmp_path, monkeypatch):
    """Run an example on shared files, and give its variables."""

    def run(name, *files):
        script, figure = Path(__file__).parents[3] / "examples" / name, tmp_path / "figure.png"
        paths = [str(shared / "data" / file) for file in files]
        monkeypatch.setattr(sys, "argv", [name, *paths, "--figure", str(figure)])
        variables = runpy.run_path(str(script))
        assert figure.exists()
        return variables

    yield run
    pyplot.close("all")


def test_bone_clusters_follow_sex_more_closely_in_the_young(run):
    table = run("bone_james_sugar.py", "bone.csv")["table"]
    assert (table["under 16"] > table["older"] + 0.1).all()
