"""Every public function and class has an example in its docstring, which gives what it shows."""

import doctest
import inspect

import pytest
from matplotlib import pyplot as plt

import bnp_ecology as be

PUBLIC = {name: getattr(be, name) for name in be.__all__}
for part in [name for name, value in PUBLIC.items() if inspect.ismodule(value)]:
    module = PUBLIC.pop(part)
    PUBLIC |= {f"{part}.{name}": getattr(module, name) for name in module.__all__}


@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch, data_file):
    # Not inspect.getdoc, which would lend a class the example of its base.
    value = PUBLIC[name]
    text = value.__doc__ or ""
    steps = doctest.DocTestParser().get_examples(text)
    assert any(f"be.{name}" in step.source for step in steps), f"no example uses be.{name}"
    if inspect.isclass(value):
        methods = [method for _, method in inspect.getmembers(value, inspect.isroutine)]
        ours = [each for each in methods if str(getattr(each, "__module__", "")).startswith("bnp_ecology")]
        text = "\n\n".join(inspect.cleandoc(each.__doc__ or "") for each in (value, *ours))
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    if "be.datasets" in text:
        data_file("occupancy_data.txt")
        data_file("capture_recapture_data.txt")
    monkeypatch.chdir(tmp_path)
    report = []
    failed, _ = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    plt.close("all")
    assert not failed, "".join(report)
