import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # before numpy loads: tiny matrices are slower on many threads

import pytest
from support import JOBS, ROOT, screener, unavailable


@pytest.fixture(scope="session")
def shared():
    path = ROOT.parent / "shared"
    if not (path / "feeders").is_dir():
        unavailable("the public feeders are not in ../shared")
    return path


@pytest.fixture(scope="session")
def table_of(tmp_path_factory):
    """The table of a shipped study at standard effort, made once. Tests must not change it."""
    directory = tmp_path_factory.mktemp("tables")

    def table(name):
        path = directory / f"{name}.h5"
        if not path.exists():
            screener("run", JOBS / f"{name}.toml", "-o", path)
        return path

    return table
