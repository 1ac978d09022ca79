import pytest


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes in a folder whose name has a space and an accent."""

    def save(content, name="file.csv", encoding="utf-8"):
        path = tmp_path / "mesures d'été" / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save
