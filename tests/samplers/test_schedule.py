from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayes_fclust.errors import InputError
from bayes_fclust.samplers.schedule import KEPT_BYTES, MOST_KEPT, Sampling, plan


def kept_sweeps(stage):
    sweeps = np.arange(stage.stop + 1)
    return sweeps[stage.keeps(sweeps)]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 2000), st.integers(1, 60_000), st.none() | st.integers(0, 5000))
def test_no_stage_wants_a_draw_that_an_earlier_one_dropped(default, cap, warmup):
    stages = plan(Sampling(warmup=warmup), warmup=default, cap=cap, draw_bytes=100)
    assert stages[-1].stop == stages[0].adapting + cap
    for stage in stages:
        kept = kept_sweeps(stage)
        assert 0 < len(kept) <= MOST_KEPT
        assert stage.adapting < kept[0] == stage.next_kept(0)
        assert warmup in (None, stage.warmup)
    for earlier, later in pairwise(stages):
        wanted = kept_sweeps(later)
        assert earlier.keeps(wanted[wanted <= earlier.stop]).all()


def test_checks_grow_in_number_only_with_the_logarithm_of_the_run():
    assert len(plan(Sampling(), warmup=250, cap=10**6, draw_bytes=100)) < 35


def test_a_huge_study_keeps_fewer_draws():
    last = plan(Sampling(), warmup=250, cap=50_000, draw_bytes=300_000)[-1]
    assert KEPT_BYTES / 2 <= len(kept_sweeps(last)) * 4 * 300_000 <= KEPT_BYTES


def test_a_tight_tolerance_keeps_enough_draws_to_meet_it():
    last = plan(Sampling(tolerance=0.005), warmup=250, cap=10**6, draw_bytes=100)[-1]
    assert 0.5 / np.sqrt(4 * len(kept_sweeps(last))) < 0.005 / 2


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("seed", -1),
        ("seed", None),
        ("chains", 0),
        ("chains", True),
        ("draws", 0),
        ("draws", 10.5),
        ("warmup", -1),
        ("tolerance", 0),
        ("tolerance", float("nan")),
        ("tolerance", "small"),
    ],
)
def test_a_bad_option_is_refused_by_name(name, value):
    with pytest.raises(InputError, match=name):
        Sampling(**{name: value})


def test_the_warm_up_is_a_quarter_of_a_short_run_and_a_tenth_of_a_long_one():
    stages = plan(Sampling(), warmup=250, cap=100_000, draw_bytes=100)
    short = [stage for stage in stages if 1000 <= stage.stop <= 4000]
    long = [stage for stage in stages if stage.stop >= 10_000]
    assert {round(stage.warmup / stage.stop, 2) for stage in short} == {0.25}
    assert {round(stage.warmup / stage.stop, 2) for stage in long} == {0.1}
