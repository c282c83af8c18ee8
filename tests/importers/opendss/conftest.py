import pytest

from isodso.importers.opendss import dispatch
from isodso.importers.opendss import feeder as dss_feeder


@pytest.fixture
def engine_here(tmp_path, monkeypatch):
    """The engine in this process, which saves starting one for each circuit."""
    pytest.importorskip("opendssdirect")
    from isodso.importers.opendss import engine as dss_engine

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dss_feeder, "solve_circuit", dss_engine.solved_here)
    monkeypatch.setattr(dispatch, "solve_circuit", dss_engine.solved_here)
