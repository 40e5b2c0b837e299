import pytest
from click.testing import CliRunner

import bayes_fclust as bf
from bayes_fclust.cli import main


@pytest.fixture(scope="session")
def command():
    """Run the command line in this process, away from the user's compilation cache."""

    def invoke(*arguments, status=0):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("JAX_COMPILATION_CACHE_DIR", "")
            result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


@pytest.fixture(scope="session")
def single(tmp_path_factory):
    """A file with one curve a subject, in two clear groups."""
    path = tmp_path_factory.mktemp("data") / "single.csv"
    bf.simulate.sparse_study(24, groups=2, points=8, separation=2.0).to_frame().to_csv(
        path, index=False
    )
    return path


@pytest.fixture(scope="session")
def replicated(tmp_path_factory):
    """A file with three curves a subject, in the shapes that the estimators' tests compile."""
    path = tmp_path_factory.mktemp("data") / "replicated.csv"
    bf.simulate.hormone_study(8, cycles=3, missing=0).to_frame().to_csv(path, index=False)
    return path
