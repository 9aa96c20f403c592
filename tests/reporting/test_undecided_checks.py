"""A check that cannot tell is neither a misfit nor a pass in the report."""

from types import SimpleNamespace

import pandas as pd

from bnp_ecology.reporting.wording import _on_fit


def judged(*rows):
    checks = pd.DataFrame(rows, columns=["check", "passed", "conclusive", "reading"]).set_index("check")
    specification = SimpleNamespace(data=SimpleNamespace(unit_noun="site"))
    return tuple(_on_fit(SimpleNamespace(checks=checks, cjs_tests=None, specification=specification)))[1:]


def test_a_check_that_cannot_tell_is_named_apart():
    undecided = ("m-array", False, False, "Cannot tell.")
    assert judged(undecided, ("a", True, True, ""), ("b", True, True, "")) == (
        True,
        "None of the 2 checks found a misfit. Left out, as unable to tell with these data: m-array.",
    )
    assert judged(undecided, ("a", False, True, "Misfit.")) == (False, "Not fully. Misfit.")
    assert judged(undecided) == (False, "Not known: no check can tell with these data.")
