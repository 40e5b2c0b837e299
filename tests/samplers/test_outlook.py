import numpy as np
import pytest

from bayes_fclust.estimators.base import _remedies
from bayes_fclust.posterior.diagnostics import diagnose, missed_thresholds, shortfall
from bayes_fclust.samplers.driver import run_chains
from bayes_fclust.samplers.outlook import Outlook, Progress
from bayes_fclust.samplers.schedule import Sampling, Stage
from tests.samplers.toy import Toy, ToyData


def follow(shortfalls):
    """A test every 1,000 sweeps, at a tenth of a second each, in a run that stops at 10,000."""
    outlook = Outlook(10_000)
    for number, factor in enumerate(shortfalls, start=1):
        found = Progress(False, "", factor, "Change this.")
        outlook.note(found, Stage(0, 0, 1, 1000 * number), 60 + 100 * number)


def test_a_run_that_stays_behind_is_told_once_what_it_would_take(caplog):
    follow([41] * 6)
    (said,) = caplog.messages
    assert "After 3,000 sweeps" in said
    assert "120,000 or more (3 h from now)" in said
    assert said.endswith("stop at 10,000 (12 min from now). Change this.")


def test_passing_setbacks_are_not_announced(caplog):
    follow([40, 40, 2, 40, 40, 1.5])
    assert not caplog.messages


@pytest.mark.parametrize(("pace", "said"), [(40, ["11 h"]), (3, [])])
def test_a_run_of_hours_says_so_once_and_does_not_count_compiling(pace, said, caplog):
    outlook = Outlook(10_000)
    for sweeps in range(1, 100):
        outlook.watch(sweeps, Stage(0, 0, 1, 1000), 5000 + pace * sweeps)
    assert [text.split("at least ")[1].split(" more")[0] for text in caplog.messages] == said


def test_the_dear_trials_at_the_start_do_not_set_the_pace(caplog):
    outlook = Outlook(10_000, trials=36)
    for sweeps in range(1, 400):
        outlook.watch(sweeps, Stage(0, 0, 1, 1000), sweeps + 5 * min(sweeps, 36))
    assert not caplog.messages


@pytest.mark.parametrize(("correlation", "hopeless"), [(0.9, False), (0.9999, True)])
def test_the_forecast_comes_early_and_true(correlation, hopeless, caplog):
    verdicts = []

    def check(draws):
        labels = np.zeros((*draws["level"].shape, 2), np.int8)
        found = diagnose({"level": draws["level"], "subject_label": labels})
        verdicts.append((not missed_thresholds(found), bool(caplog.messages)))
        return Progress(verdicts[-1][0], "", shortfall(found)[0])

    run_chains(Toy(), ToyData(correlation, cap=10_000), Sampling(), check=check)
    assert verdicts[-1] == (not hopeless, hopeless)
    assert verdicts[4][1] == hopeless


def test_the_shortfall_is_that_of_the_slowest_quantity():
    level = np.random.default_rng(0).standard_normal((4, 200))
    labels = np.zeros((4, 200, 2), np.int8)
    draws = {"level": level, "walk": level.cumsum(1), "subject_label": labels}
    found = diagnose(draws)
    assert shortfall(found) == (pytest.approx(400 / found.min_ess), "walk")
    labels[0, :, 0] = 1
    found = diagnose(draws, tolerance=0.001)
    squared = pytest.approx((found.coclustering_error / 0.001) ** 2)
    assert shortfall(found) == (squared, "the co-clustering")


def test_no_remedy_is_offered_that_the_model_has_already():
    default = {"tails": "student", "errors": "correlated", "clusters": None}
    assert _remedies(default).endswith("try a fixed number of clusters or a smaller basis.")
    published = {"tails": "gaussian", "errors": "correlated", "curve_effects": False}
    assert _remedies(published).endswith("try Student tails, curve effects or a smaller basis.")
