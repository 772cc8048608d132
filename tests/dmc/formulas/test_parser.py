import contextlib
import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dmc.formulas.parser import calculate, names_in, parse


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*3", 7),
        ("1 - 2 - 3", -4),
        ("8/4/2", 1),
        ("2*3^2", 18),
        ("2^3^2", 512),
        ("2**3**2", 512),
        ("-2^2", -4),
        ("2^-2*3", 0.75),
        ("1 - -+1", 2),
        ("3 − 1", 2),
        ("1e-3 + .5 + 2. + 1E2", 102.501),
        ("sqrt(abs(1 - 5))^3", 8),
        ("cos(pi)", -1),
        ("0.3/0.1", 3),
        ("round(2.6) + floor(2.6) + ceil(2.1)", 8),
    ],
)
def test_arithmetic_has_its_usual_precedence(text, value):
    assert calculate(text) == value


def test_no_name_is_reserved():
    names = ["gamma", "E", "lambda", "I", "exp", "θ", "_r2", "None"]
    values = {name: 2.0**power for power, name in enumerate(names)}
    assert list(names_in(parse("+".join(names)))) == names
    assert calculate("+".join(names), values) == 255
    assert calculate("exp*exp(1)", values) == pytest.approx(16 * math.e)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "ends too early"),
        ("(1 + 2", "ends too early"),
        ("1 + 2)", "unexpected ')'"),
        ("2x", "unexpected 'x'; a product needs its *"),
        ("(1)(2)", "a product needs its *"),
        ("0,5", "unexpected ','"),
        ("sqr(2)", "unknown function sqr; did you mean sqrt?"),
        ("1e999", "too large"),
        ("(" * 1000 + "1" + ")" * 1000, "nested too deeply"),
        ("-" * 1000 + "1", "nested too deeply"),
        ("1+" * 20_000 + "1", "longer than"),
        ("print(1)", "unknown function print"),
        ("x.real", "unexpected '.'"),
        ("x[0]", "unexpected '['"),
        ("'x'", 'unexpected "\'"'),
        ("x if x else x", "unexpected 'if'"),
        ("x; x", "unexpected ';'"),
    ],
    ids=lambda value: value[:20],
)
def test_anything_but_arithmetic_is_refused(text, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        parse(text)


@pytest.mark.parametrize("text", ["1/0", "9^9^9", "1e308*10", "log(0)", "(-8)^(1/3)", "x"])
def test_a_formula_without_a_value_is_quoted_in_the_error(text):
    with pytest.raises(ValueError, match=re.escape(text)):
        calculate(text)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.sampled_from([*"0129.e+-*/^() ²é\\", "exp(", "sqrt(", "pi"]), max_size=8))
def test_any_text_gives_a_finite_number_or_a_value_error(pieces):
    with contextlib.suppress(ValueError):
        assert math.isfinite(calculate("".join(pieces)))
