import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import bayes_fclust as bf

CHECKOUT = Path(__file__).parents[2]


@pytest.mark.slow
@pytest.mark.optimised
def test_the_demo_converges_from_a_wheel_installed_outside_the_checkout(tmp_path):
    """A fresh environment, so a dependency or a data file that the wheel lacks shows up."""
    environment = {name: text for name, text in os.environ.items() if name != "PYTHONPATH"}
    environment["XDG_CACHE_HOME"] = str(tmp_path / "cache")
    scripts = tmp_path / "venv" / ("Scripts" if sys.platform == "win32" else "bin")

    def run(*program):
        subprocess.run(list(map(str, program)), cwd=tmp_path, env=environment, check=True)

    run(sys.executable, "-m", "venv", "venv")
    run(scripts / "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", "wheels", CHECKOUT)
    run(scripts / "pip", "install", "--quiet", "--no-compile", *tmp_path.glob("wheels/*.whl"))
    run(scripts / "bayes-fclust", "demo")

    out = tmp_path / "bayes-fclust-demo"
    summary = json.loads((out / "summary.json").read_text())
    assert summary["converged"]
    assert summary["groups"] == "distinct"
    assert all(check["passed"] for check in summary["checks"])
    assert "</html>" in (out / "report.html").read_text(encoding="utf-8")
    truth = bf.read_curves(out / "hormones.csv").subject_covariate("true_group")
    found = pd.read_csv(out / "partition.csv", dtype=str).set_index("subject")["cluster"]
    assert adjusted_rand_score(truth, found[truth.index]) > 0.8
