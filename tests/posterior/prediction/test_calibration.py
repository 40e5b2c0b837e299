"""Real fits of simulated studies, judged on subjects that they have not seen."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import calibration

pytestmark = [
    pytest.mark.slow,
    pytest.mark.optimised,
    pytest.mark.filterwarnings("ignore::bayes_fclust.ConvergenceWarning"),
]


def test_probabilities_are_calibrated_and_bands_cover():
    """The distribution-based case is too slow for CI: `python -m benchmarks calibration`."""
    table = pd.DataFrame(calibration.check("james-sugar"))
    assert len(table) >= 4
    # The fitted study is itself a sample, which adds to the held-out subjects' standard error.
    allowed = 3 * np.hypot(table["se"], 0.01)
    assert (abs(table["observed"] - table["stated"]) < allowed).all(), table
