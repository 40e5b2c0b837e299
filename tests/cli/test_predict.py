import numpy as np
import pandas as pd
import pytest

from tests.posterior.constructed import TIMES, two_groups

NEW = "who,day,level\n=a,0,2.05\n=a,0.2,1.75\n007,0,<0.2\n007,0.4,0.45\n"
FLAGS = ("--subject", "who", "--time", "day", "--value", "level")


@pytest.fixture
def files(tmp_path):
    def make(model):
        two_groups(model).save(tmp_path / "fit.nc")
        (tmp_path / "new.csv").write_text(NEW)
        return "predict", tmp_path / "fit.nc", tmp_path / "new.csv", "--out", tmp_path / "out"

    return make


@pytest.mark.parametrize("model", ["james-sugar", "distribution-based"])
def test_probabilities_and_forecasts_are_written(command, files, tmp_path, model):
    arguments = *files(model), *FLAGS
    command(*arguments)
    found = pd.read_csv(tmp_path / "out/probabilities.csv", dtype={"subject": str})
    assert dict(zip(found["subject"], found["cluster"], strict=True)) == {"007": 1, "'=a": 2}
    np.testing.assert_allclose(found.filter(like="probability_").sum(axis=1), 1)
    forecast = pd.read_csv(tmp_path / "out/forecast.csv").query('subject == "\'=a"')
    np.testing.assert_allclose(forecast[["time", "mean"]].T, [TIMES, 2 - TIMES], atol=0.15)
    assert (tmp_path / "out/next_curve.csv").exists() == (model != "james-sugar")
    assert "in use" in command(*arguments, status=2).output


@pytest.mark.parametrize("flag", ["--at=soon", "--at=nan", "--interval=90"])
def test_a_bad_flag_writes_nothing(command, files, tmp_path, flag):
    command(*files("james-sugar"), *FLAGS, flag, status=2)
    assert not (tmp_path / "out").exists()
