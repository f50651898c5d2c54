import tarfile

import pytest

from tests.helpers import DATA


@pytest.fixture
def unpack(tmp_path):
    def unpack(name):
        with tarfile.open(DATA / "visibilities" / f"{name}.ms.tar.gz") as archive:
            archive.extractall(tmp_path, filter="data")
        return tmp_path / f"{name}.ms"

    return unpack
