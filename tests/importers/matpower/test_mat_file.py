"""A MAT-file reads like the .m file with the same tables."""

import numpy as np
import pytest
from scipy.io import savemat

from helpers.matpower_files import EXAMPLES
from helpers.matpower_sweep import plain_tables
from isodso.importers.matpower.grid import read_grid
from isodso.reference import InputError

# Each file starts a process.
pytestmark = pytest.mark.slow

CASE = plain_tables(EXAMPLES / "grid.m")


def with_imaginary(column):
    table = CASE["branch"].astype(complex)
    table[:, column] += 0.01j
    return {"mpc": CASE | {"branch": table}}


SAVED = {
    "savecase": {"mpc": CASE},
    "another name": {"ring": CASE, "notes": "text"},
    "version 1": CASE,
    "whole numbers": {"mpc": CASE | {"baseMVA": np.uint8(100)}},
    "pandapower": {"mpc": CASE | {"bus_dc": np.zeros((0, 11)), "internal": {"bus": CASE["bus"]}}},
    "older pandapower": with_imaginary(4),
}


@pytest.mark.parametrize("form", SAVED)
def test_the_grid_is_that_of_the_text_file(tmp_path, form):
    savemat(tmp_path / "grid.mat", SAVED[form], do_compression=form == "savecase")
    grid, _, warnings, *_ = read_grid(tmp_path / "grid.mat")
    assert (grid, warnings) == (read_grid(EXAMPLES / "grid.m").grid, [])


@pytest.mark.parametrize(
    ("variables", "damage", "cause"),
    [
        ({"one": CASE, "other": CASE}, bytes, r"holds 2 cases \(in one, other\)"),
        ({"x": 5}, bytes, "not a MATPOWER case"),
        (with_imaginary(3), bytes, "branch row 1, BR_X: is not a number"),
        ({"mpc": CASE}, lambda content: content[:500], "damaged MAT-file"),
        ({"mpc": CASE}, lambda content: content.replace(b"5.0", b"7.3", 1), "7.3 format.*-v7"),
    ],
)
def test_refusals(tmp_path, variables, damage, cause):
    savemat(path := tmp_path / "grid.mat", variables)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=f"grid.mat: .*{cause}"):
        read_grid(path)
