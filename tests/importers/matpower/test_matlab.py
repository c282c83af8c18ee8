"""The part of MATLAB that case files use. Expected values are worked out by hand."""

import math

import pytest

from isodso.importers.matpower.matlab import read_fields
from isodso.reference import InputError


def value(source):
    return read_fields(source)["x"].tolist()


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("50/4", [[12.5]]),
        ("-2^2", [[-4]]),
        ("2^-1", [[0.5]]),
        ("2^3^2", [[64]]),
        ("1 - 2 - 3", [[-4]]),
        ("1d2 + .5 + 5.", [[105.5]]),
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", [[-1]]),
        ("[1-2, 3]", [[-1, 3]]),
        ("[1 (2) +3]", [[1, 2, 3]]),
        ("[1, 2; 3, 4;]", [[1, 2], [3, 4]]),
        ("[\n1 2 % 9 ]\n\n% 9 9\n3 4\n]", [[1, 2], [3, 4]]),
        ("[\n1 - 2\n3-1\n]", [[-1], [2]]),
        ("[1 2 ... 9\n 3\n4 5 6]", [[1, 2, 3], [4, 5, 6]]),
        ("[\n1 12/sqrt(9) -Inf;\n]", [[1, 4, -math.inf]]),
        ("[1 2] .* [3 4] ./ 2", [[1.5, 4]]),
        ("[2 3].^2", [[4, 9]]),
        ("2:4", [[2, 3, 4]]),
        ("[]", []),
    ],
)
def test_expression(expression, expected):
    assert value(f"mpc.x = {expression};") == expected


def test_statements_act_in_order():
    source = """
        mpc.x = [1 1 100 0; 2 1 50 0];
        [PQ, PV, REF, NONE, BUS_I, BUS_TYPE, ...
            PD, QD] = idx_bus;
        mpc.x(:, [PD, QD]) = mpc.x(:, [PD, QD]) / 1e2;
        pf = 0.8;
        mpc.x(:, QD) = mpc.x(:, PD) * sin(acos(pf));
        mpc.x(:, PD) = mpc.x(:, PD) * pf;
        mpc.x(end, 1) = 7;
    """
    first, second = value(source)
    assert first + second == pytest.approx([1, 1, 0.8, 0.6, 7, 1, 0.4, 0.3])


def test_index_functions_return_names_in_matpowers_order():
    names = "a b c d e f g h i j k first_flow m n o p q least_angle"
    assert value(f"[{names}] = idx_brch; mpc.x = [first_flow least_angle];") == [[14, 12]]


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        ("mpc.x(1, :) = [];", [[3, 4], [5, 6]]),
        ("mpc.x([1 end], :) = [];", [[3, 4]]),
        ("mpc.x(:, 1) = [];", [[2], [4], [6]]),
        ("mpc.x(end+1, :) = [7 8];", [[1, 2], [3, 4], [5, 6], [7, 8]]),
        ("mpc.x(end + 2, 2) = 9;", [[1, 2], [3, 4], [5, 6], [0, 0], [0, 9]]),
        ("mpc.x(:, end+1) = 9;", [[1, 2, 9], [3, 4, 9], [5, 6, 9]]),
        ("mpc.x = [mpc.x(2:3, :); 7 8];", [[3, 4], [5, 6], [7, 8]]),
        ("mpc.x = [mpc.x(:, 2) ones(size(mpc.x, 1), 1)];", [[2, 1], [4, 1], [6, 1]]),
        ("mpc.x = []; mpc.x(end+1, :) = [7 zeros(1, 2)];", [[7, 0, 0]]),
    ],
)
def test_tables_shrink_and_grow(statement, expected):
    assert value(f"mpc.x = [1 2; 3 4; 5 6];\n{statement}") == expected


def test_a_copy_does_not_change_with_its_original():
    assert value("a = [1 2]; mpc.x = a; a(1, 1) = 5;") == [[1, 2]]


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        ("if off\n k = find(isinf(q) & r);\n mpc.x = 2;\nend", 1),
        ("if ~off, mpc.x = 2; end", 2),
        ("if off\n for k = 1:2\n end\n mpc.x = 2;\nelse\n mpc.x = 3;\nend", 3),
        ("if off\n mpc.x = 2;\nelseif 1\n mpc.x = 4;\nelse\n mpc.x = 3;\nend", 4),
        ("%{\nmpc.x = 2;\n%}", 1),
        ("return\nmpc.x = 2;", 1),
        ("function other\nmpc.x = 2;", 1),
        ("mpc.names = {'50% ]; mpc.x = 2'; 'it''s'};", 1),
    ],
)
def test_only_the_statements_that_matlab_would_reach_count(block, expected):
    assert value(f"off = 0;\nmpc.x = 1;\n{block}") == [[expected]]


def test_the_result_may_have_any_name():
    assert value("function s = f()\ns.x = 1;\nmpc.x = 2;\nend") == [[1]]
    assert value("function [baseMVA, x] = old\nbaseMVA = 100;\nx = 3;") == [[3]]


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("system('ls');", "never run"),
        ("!ls", "never run"),
        ("mpc = loadcase('case9');", "never run"),
        ("mpc = scale_load(2, mpc);", "never run"),
        ("for k = 1:2\nend", "never run"),
        ("mpc.x = rand(2);", "'rand' is not defined"),
        ("mpc.x = [1 2] * [3; 4];", "only with a number"),
        ("mpc.x = [1 2]';", "unexpected"),
        ("mpc.x = 3i;", "not a number"),
        ("mpc.x = mpc.x(2, 1);", "from 1 to 1"),
        ("mpc.x(2, :) = [];", "from 1 to 1"),
        ("mpc.x(1, :) = [1 2];", "differ in size"),
        ("a = [1 2; 3 4]; a(1, 1) = [];", "only whole rows"),
        ("mpc.x(mpc.x == 0, :) = [];", "savecase"),
        ("mpc.x(4e7, 4e7) = 1;", "more than the limit"),
        ("mpc.x = [1 2; 3];", "this row has 1 cells"),
        ("mpc.x = [1 2", "never closed"),
        ("mpc.x = 1);", "closes nothing"),
        ("if 1", "has no 'end'"),
        ("mpc.x = 1:1e15;", "range"),
        pytest.param("mpc.x = " + "(" * 5000 + "1" + ")" * 5000, "too deeply", id="nesting"),
    ],
)
def test_anything_else_is_refused_by_its_line(statement, cause):
    with pytest.raises(InputError, match=f"^line 3: .*{cause}"):
        read_fields(f"% A comment.\nmpc.x = 1;\n{statement}")


def test_a_short_file_cannot_fill_the_memory():
    with pytest.raises(InputError, match="more than the limit"):
        read_fields("a = 1; k = (1:1e5) * 0 + 1; mpc.x = a(k, k);")
