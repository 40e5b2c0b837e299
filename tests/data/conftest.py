import pytest

import bayes_fclust as bf


@pytest.fixture
def read_text(tmp_path):
    """Save text or bytes as study.csv, and read that."""

    def read(content, **options):
        path = tmp_path / "study.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return bf.read_curves(path, **options)

    return read
