import shutil

import pytest
from altering import write_inputs

from screener import run


@pytest.fixture(scope="package")
def whole(tmp_path_factory):
    """The whole table of the study in `altering`, beside its inputs. Tests must not change it."""
    directory = tmp_path_factory.mktemp("audited")
    events = {"include": ["base", "line:2-3", "line:1-5"]}
    run(write_inputs(directory, contingencies=events), directory / "t.h5", effort="quick", workers=1)
    return directory / "t.h5"


@pytest.fixture
def inputs(whole, tmp_path):
    """A directory with copies of that table and its inputs."""
    return shutil.copytree(whole.parent, tmp_path / "inputs")
