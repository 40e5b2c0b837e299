import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference values, which does not ship with the project."""
    folder = os.environ.get("BAYES_FCLUST_SHARED")
    if not folder or not Path(folder).is_dir():
        pytest.skip("BAYES_FCLUST_SHARED does not name the folder of reference data")
    return Path(folder)
