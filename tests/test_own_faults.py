"""A fault of ours is never taken for a verdict."""

import pytest

from isodso import reference
from isodso.cli import main


@pytest.mark.parametrize("error", [KeyError("one\ntwo"), MemoryError()])
def test_it_is_one_line_and_exit_3(error, monkeypatch, capsys):
    def fails(_):
        raise error

    monkeypatch.setattr(reference, "solve_ideal", fails)
    monkeypatch.setattr("sys.argv", ["isodso", "solve", "illustrative", "--ideal"])
    with pytest.raises(SystemExit) as stop:
        main()
    (said,) = capsys.readouterr().err.splitlines()
    assert stop.value.code == 3
    assert f"isodso failed with {type(error).__name__}" in said
