import pytest

from reading_files import reader
from wearline.connectors.files import cells


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(cells, "CHUNK_CELLS", 8)
