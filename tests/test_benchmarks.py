import numpy as np
from click.testing import CliRunner

from benchmarks import em
from benchmarks.__main__ import available, main


def test_only_modules_that_can_run_are_listed():
    assert "em" in available()
    assert "studies" not in available()
    assert CliRunner().invoke(main, ["studies"]).exit_code == 2


def test_rows_become_one_table_under_the_versions(monkeypatch):
    rows = [{"study": "a|b", "ratio": 31.416, "met": True}, {"error": np.float64(0.01234)}]
    monkeypatch.setattr(em, "run", lambda: rows)
    shown = CliRunner().invoke(main, ["em"], catch_exceptions=False).stdout
    assert f"numpy {np.__version__}" in shown
    assert shown.splitlines()[-4:] == [
        "| study | ratio | met | error |",
        "| --- | --- | --- | --- |",
        r"| a\|b | 31.42 | True |  |",
        "|  |  |  | 0.0123 |",
    ]
