import numpy as np
import pytest

from pyomo_dopf import InputError
from pyomo_dopf.grid.readers.matlab import interpreter, parser
from pyomo_dopf.grid.readers.matlab.interpreter import run

A = "a = [1 2 3; 4 5 6];\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x = 1 + 2 * 3 - 8 / 4 / 2", 6),
        ("x = -2^2", -4),
        ("x = 2^-1", 0.5),
        ("x = 2^3^2", 64),
        ("x = 1.5d2 + .5 + 1.", 151.5),
        ("x = [1 -2]", [1, -2]),
        ("x = [1 - 2]", -1),
        ("x = [1-2, 3]", [-1, 3]),
        ("x = [1 - 2 3\n4 +5\n]", [[-1, 3], [4, 5]]),
        ("x = [50/3 -50/2 135/sqrt(9)]", [50 / 3, -25, 45]),
        ("b = 2; x = [b (3) -b b' b - 1]", [2, 3, -2, 2, 1]),
        ("x = [1 2 ... and then\n 3; 4, 5, 6, % six\n\n]", [[1, 2, 3], [4, 5, 6]]),
        ("x = [1 2...\n 3]", [1, 2, 3]),
        ("x = [1 2\n%{\n3 4\n%{\n%}\n5 6\n%}\n7 8]", [[1, 2], [7, 8]]),
        ("x = [Inf -inf 1e3\n1 2 3 % ] ; 9\n]", [[np.inf, -np.inf, 1000], [1, 2, 3]]),
        ("x = 1./[2 4]", [0.5, 0.25]),
        ("x = 1:2:6", [1, 3, 5]),
        ("x = 3:-1:1+1", [3, 2]),
        ("x = round([-2.5 0.5 1.4])", [-3, 1, 1]),
        ("x = 1 < 2 & ~(3 == 3) | 2 >= 2", 1),
        ("x = 1 || unknown", 1),
        (A + "x = a(end, end - 1)", 5),
        (A + "x = a(:)'", [1, 4, 2, 5, 3, 6]),
        (A + "x = a(a > 3)'", [4, 5, 6]),
        (A + "x = a(a(:, 1) > 1, [3 1])", [6, 4]),
        (A + "x = find(a > 2)'", [2, 4, 5, 6]),
        (A + "x = [sum(a), max(a(1, :)), size(a, 2)]", [5, 7, 9, 3, 3]),
        (A + "[~, x] = size(a)", 3),
        (A + "x = a; a(1, 1) = 9", [[1, 2, 3], [4, 5, 6]]),
        (A + "s.a = a; t = s; s.a(1, 1) = 9; x = t.a(1)", 1),
        (A + "x = a; x(:, [1 2]) = x(:, [2 1])", [[2, 1, 3], [5, 4, 6]]),
        (A + "x = a; x(:, 2) = [8 9]", [[1, 8, 3], [4, 9, 6]]),
        (A + "x = a; x(x > 4) = 0", [[1, 2, 3], [4, 0, 0]]),
        (A + "x = a; x(end + 1, :) = 7", [[1, 2, 3], [4, 5, 6], [7, 7, 7]]),
        (A + "x = a; x(1, :) = []", [4, 5, 6]),
        (A + "x = [a; zeros(1, 2), 1]", [[1, 2, 3], [4, 5, 6], [0, 0, 1]]),
        ("x = []; x(1, :) = [1 2]; x(4) = 4", [1, 2, 0, 4]),
        ("x = 1; if 0, x = 2; elseif x == 1, x = 3; else, x = 4; end", 3),
        ("x = 1; if 0\n x = anything(3);\nend", 1),
        ("x = 1; if x, return; end; x = 2", 1),
        ("clear all; clc\ndefine_constants; x = [PD ANGMIN PF PC1 MU_PMAX]", [3, 12, 14, 11, 22]),
        ("[a, b, c, d, e, f, g, h, i, j, k, x] = idx_brch;", 14),
        ("c = idx_dcline; x = c.LOSS1", 17),
        ("x = 2; s.made = datestr(now); fprintf('%d; done\\n', x); disp(x)", 2),
        ("function x = f()\nx = 1;\nend\nfunction y = g\nfor k = 1:2\nend", 1),
    ],
)
def test_values_are_matlab_s(text, expected):
    np.testing.assert_array_equal(run(text)[1]["x"], np.atleast_2d(expected))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("for k = 1:2\nend", "'for' statements are not supported"),
        ("eval('a = 2')", "could change the case"),
        ("another_script", "could change the case"),
        ("a = scale_load(2, a);", "'scale_load' is not a variable"),
        ("a += 1", "not an assignment"),
        ("a = a * a'", "between matrices"),
        ("a = sqrt(-1)", "complex"),
        ("a = 2i", "expected the end of the statement"),
        ("a(3, 1:2) = [1 2 3]", "cannot put 1-by-3"),
        ("x = a(3, 1)", "index 3"),
        ("x = a(0)", "index 0"),
        ("x = a + [1 2]", "do not agree"),
        ("x = 'a' + 1", "numbers are needed"),
        ("x = [1 2; 3; 4 5]", "has 1 values, where others have 2"),
        ("x = [1,,2;\n]", "expected a value"),
        ("x = [1.2.3;\n]", "after the value"),
        ("x = [1 2\n3 4\n", "ends before"),
        ("x = [1 2\ny = [3]", "no closing"),
        ("x = 'open", "never closed"),
        ("%{\nx = 1", "never closed"),
        ("if 1\nx = 1", "no 'end'"),
        ("x = " + "(" * 5000 + "1" + ")" * 5000, "nested deeper"),
        ("x = " + "-" * 5000 + "1", "nested deeper"),
        ("x = " + "[" * 5000, "nested deeper"),
        ("if 1, " * 5000, "nested deeper"),
        ("x = zeros(1e6, 1e6)", "larger than the limit"),
        ("x = 1:1e15", "larger than the limit"),
        ("a(1e7, 1e7) = 1", "larger than the limit"),
        ("x = (1:1e5) + (1:1e5)'", "larger than the limit"),
    ],
    ids=lambda value: value[:24],
)
def test_the_rest_is_refused_with_its_line(text, cause):
    with pytest.raises(InputError, match=f"^line 2: .*{cause}"):
        run(A + text)


def test_a_long_sum_needs_no_recursion_but_has_a_limit(monkeypatch):
    assert run("x = " + "+".join(["1"] * 3000))[1]["x"] == 3000
    monkeypatch.setattr(parser, "MOST_TERMS", 100)
    assert run("x = [" + "1 " * 3000 + "]")[1]["x"].size == 3000
    with pytest.raises(InputError, match="more terms than the limit"):
        run("x = " + "+".join(["1"] * 3000))


def test_one_odd_row_among_thousands_keeps_its_place():
    rows = [f"{k} {k};" for k in range(2000)]
    rows[1234] = "1234 2468 - 1234;"
    x = run("x = [\n" + "\n".join(rows) + "\n]")[1]["x"]
    np.testing.assert_array_equal(x, np.arange(2000)[:, None] * [1, 1])
    rows[1500] = "1500;"
    with pytest.raises(InputError, match="line 1502: this row has 1 values"):
        run("x = [\n" + "\n".join(rows) + "\n]")


def test_work_is_limited_and_small_edits_of_a_large_table_cost_little(monkeypatch):
    monkeypatch.setattr(interpreter, "MOST_WORK", 50_000)
    run("s.x = zeros(100, 100);\n" + "s.x(5, 5) = s.x(5, 5) + 1;\n" * 100)
    with pytest.raises(InputError, match="computes more than the limit"):
        run("x = zeros(100, 100);\n" + "x = x + 1;\n" * 100)
