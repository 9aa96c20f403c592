"""A check that cannot tell is neither a misfit nor a pass in the report."""

from types import SimpleNamespace

import pandas as pd

from bnp_ecology.reporting.wording import _on_fit


def judged(*rows, p_value=0.0):
    checks = pd.DataFrame(rows, columns=["check", "passed", "conclusive", "reading"]).set_index("check")
    checks["p_value"] = p_value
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


def test_one_narrow_failure_among_several_checks_is_called_weak():
    rows = [("a", False, True, "Misfit."), ("b", True, True, ""), ("c", True, True, "")]
    assert judged(*rows, p_value=0.04)[1].endswith("in 3 checks (p = 0.040) could be chance.")
    assert judged(*rows, p_value=0.01) == (False, "Not fully. Misfit.")
