import pytest

import bayes_fclust as bf
from tests.reporting.studies import awkward_fit


@pytest.fixture(scope="session")
def awkward_page(tmp_path_factory):
    """The report of a converged nested fit, whose ids and names look like markup."""
    return bf.report(awkward_fit(2000), tmp_path_factory.mktemp("report") / "awkward.html")
