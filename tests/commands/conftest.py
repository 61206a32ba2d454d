import shutil

import pytest
from running import ANALYSIS, SIMULATION

import helioinv


@pytest.fixture(scope="session")
def observed_series(tmp_path_factory):
    """Four degrees of noise alone, through leakage and gaps."""
    folder = tmp_path_factory.mktemp("observed")
    (folder / "sim.toml").write_text(SIMULATION.format(leakage="computed", degrees='"20:23"'))
    helioinv.run(folder / "sim.toml", folder, until="simulate")
    return folder / "series"


@pytest.fixture
def study(observed_series, tmp_path):
    """A configuration beside its own copy of those series, as if they had been downloaded."""
    shutil.copytree(observed_series, tmp_path / "series")
    (tmp_path / "study.toml").write_text(ANALYSIS)
    return tmp_path / "study.toml"
