"""Formulas are read as formulaic and lme4 read them, and bad ones are refused in words."""

import contextlib

import pytest
from formulaic import Formula
from hypothesis import given, reject, settings
from hypothesis import strategies as st

import bnp_ecology as be
from bnp_ecology.models.formulas.grammar import tree
from bnp_ecology.models.formulas.syntax import parse

ATOMS = ["x", "z", "a.b", "`(1 | odd) name`", "scale(x)", "I(x - (z > 1))", "{x * z}", "C(g, levels=['|'])"]
ordinary = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: (
        st.tuples(inner, st.sampled_from([" + ", "+", " - ", "*", ":", " / "]), inner).map("".join)
        | inner.map("({})".format)
        | inner.map("({})**2".format)
    ),
    max_leaves=5,
)
SPECIAL = ["(x | g)", "(0 + z||a/b)", "((1 | a:h))", "offset(log(x))", "offset(-z)"]


def described(text):
    return [
        ([str(part) for part in term.varying], ":".join(term.factors), term.correlated)
        for term in parse(text, "psi").random
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("~ (x | g)", [(["1", "x"], "g", True)]),
        ("~ (1+x||g)", [(["1", "x"], "g", False)]),
        ("~ (x - 1 | `my g`)", [(["x"], "my g", True)]),
        ("~ (0 + x * z | a:b)", [(["x", "z", "x:z"], "a:b", True)]),
        ("~ (1 | a/b/c)", [(["1"], factor, True) for factor in ("a", "a:b", "a:b:c")]),
        ("~ (1 | a/(b/c))", [(["1"], factor, True) for factor in ("a", "a:b", "a:b:c")]),
        ("psi ~ (x + (1 | a)) + (1 | b) + (1|a)", [(["1"], "a", True), (["1"], "b", True)]),
        ("~ `(1 | g)` + offset", []),
    ],
)
def test_random_terms(text, expected):
    assert described(text) == expected


def test_operators_bind_as_in_r():
    def bracketed(node):
        return f"({node.operator.join(map(bracketed, node.operands))})" if node.operands else node.text

    assert bracketed(tree("a - b + c * d : e ^ 2 | f / g")) == "(((a-b)+(c*(d:(e^2))))|(f/g))"


@given(st.lists(ordinary, min_size=1, max_size=3), st.sampled_from(["", "0 + ", "-1 + "]), st.data())
def test_special_terms_leave_the_fixed_ones_as_formulaic_reads_them(terms, start, data):
    special = data.draw(st.lists(st.sampled_from(SPECIAL), unique=True))
    mixed = list(terms)
    for term in special:
        mixed.insert(data.draw(st.integers(0, len(mixed))), term)
    try:
        expected = list(Formula(start + " + ".join(terms)))
    except TypeError:
        reject()
    syntax = parse(f"~ {start}{' + '.join(mixed)}", "psi")
    assert list(syntax.fixed) == expected
    assert len(syntax.offsets) == sum("offset" in term for term in special)
    assert len(syntax.random) == sum(term.count("/") + 1 for term in special if "|" in term)


@settings(max_examples=500)
@given(st.lists(st.sampled_from([*"()[]{}|+-*/:^`'~., 012x\\", "||", "offset(", "I(", "(1|g)"]), max_size=9))
def test_any_text_is_read_or_refused(pieces):
    with contextlib.suppress(be.DataError):
        assert set(parse("~" + "".join(pieces), "psi").groupings) <= {"g", "x"} or "`" in pieces


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("~ x | g", "a term of its own, in brackets"),
        ("~ x * (1 | g)", "a term of its own"),
        ("~ x - (1 | g)", "a term of its own"),
        ("~ ((1 | a) | g)", "a term of its own"),
        ("~ (1 | a + b)", r"groups by a \+ b"),
        ("~ (1 | C(a))", r"groups by C\(a\)"),
        ("~ (1 | a/a)", "names a factor twice"),
        ("~ (0 | g)", "nothing that varies"),
        ("~ (1 | )", r"needs a term before '\)'"),
        ("~ (1 | g", r"needs an operator or \) at its end"),
        ("~ x z", "needs an operator before 'z'"),
        ("~ scale(x", "never closed"),
        ("~ x - offset(z)", "arithmetic inside"),
        ("~ x:offset(z)", "a term of its own"),
        ("~ (offset(z) | g)", "a term of its own"),
        ("~ offset(z) + offset( z )", "twice"),
        ("~ offset(2)", "no covariate"),
        ("~ offset(print(x))", "may not use print"),
        ("~ (x.mean() | g)", "may not use"),
        ("~ ((a + b) ** (4) | g)", "third order"),
        ("~ (x - x) / z", "no terms to work on"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(be.DataError, match=message):
        parse(text, "psi")
