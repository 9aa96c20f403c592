"""The code in the README, the docs and the notebooks runs."""

import re
import shutil
from pathlib import Path

import nbclient
import nbformat
import pytest

from bnp_ecology.catalogue import entries

ROOT = Path(__file__).parents[1]
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text()
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.filterwarnings("ignore::bnp_ecology.errors.IdentifiabilityWarning")
@pytest.mark.slow
def test_page(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(compile(code, page.name, "exec"), names)
    assert "be" in names


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_notebook(path, monkeypatch, data_file):
    notebook = nbformat.read(path, 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert any(cell.outputs for cell in code), "notebooks are stored with their outputs: make notebooks"
    if any("be.datasets" in cell.source for cell in code):
        data_file("occupancy_data.txt")
    if any("dipper.csv" in cell.source for cell in code):
        data_file("field/dipper.csv")
    monkeypatch.setenv("BNP_ECOLOGY_SMALL", "1")
    nbclient.execute(notebook, cwd=path.parent, timeout=600)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_stored_notebook_warns_only_of_what_its_data_cannot_tell(path):
    outputs = [output for cell in nbformat.read(path, 4).cells for output in cell.get("outputs", ())]
    printed = "\n".join(
        output.get("text", "") + output.get("data", {}).get("text/plain", "") for output in outputs
    )
    # Every fit of a Dirichlet process by NUTS gives this one, and a notebook shows why.
    printed = printed.replace("ConvergenceWarning: With a Dirichlet process, psi has a long upper tail", "")
    assert set(re.findall(r"\w+Warning", printed)) <= {"IdentifiabilityWarning"}
    assert "site-packages" not in printed


def test_the_readme_lists_every_page_and_notebook():
    readme = (ROOT / "README.md").read_text()
    paths = [*ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb")]
    assert [path.name for path in paths if f"({path.parent.name}/{path.name})" not in readme] == []


@pytest.mark.parametrize("process", entries())
def test_the_readme_leads_to_every_process(process):
    assert re.search(rf"^\|.*`be\.\w+_model`.*`{process}`", (ROOT / "README.md").read_text(), re.MULTILINE)
