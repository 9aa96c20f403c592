"""MkDocs hooks. They write the API reference, and make a page of each file that a page links to."""

import base64
import inspect
import posixpath
import re
from functools import cache
from pathlib import Path
from typing import Any

import nbformat
from mkdocs.structure.files import File, Files, InclusionLevel
from nbconvert import MarkdownExporter

import bnp_ecology as be

ROOT = Path(__file__).parents[1]
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")
REFERENCE = "<!-- the public names -->"
# The reference's sections, by the packages whose names they hold.
SECTIONS = {
    "Data": ("data", "io", "datasets"),
    "Models and simulators": ("processes", "own"),
    "Forms": ("heterogeneity",),
    "Fitting": ("sampling", "errors"),
    "Results": ("results", "reporting"),
    "Plots": ("plots",),
    "Studies": ("studies",),
}


def _address(path: str) -> str:
    """Where in the site a file of the repository is."""
    if path == "README.md":
        return "index.md"
    return path.removeprefix("docs/") if path.startswith("docs/") else f"{path}.md"


def _linked(text: str, source: str) -> list[str]:
    return [posixpath.normpath(posixpath.join(posixpath.dirname(source), to)) for to in LINK.findall(text)]


def _relinked(text: str, source: str) -> str:
    targets = iter(_linked(text, source))
    folder = posixpath.dirname(_address(source)) or "."
    return LINK.sub(lambda _: posixpath.relpath(_address(next(targets)), folder), text)


def _notebook(path: str) -> str:
    """With its stored outputs, and its figures inline."""
    notebook = nbformat.read(ROOT / path, 4)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = _relinked(cell.source, path)
    text, resources = MarkdownExporter().from_notebook_node(notebook)
    for name, image in resources["outputs"].items():
        text = text.replace(f"]({name})", f"](data:image/png;base64,{base64.b64encode(image).decode()})")
    return text


def _page_of(path: str) -> str:
    if path.endswith(".ipynb"):
        return _notebook(path)
    language = "python" if path.endswith(".py") else "text"
    return f"# {path}\n\n````{language}\n{(ROOT / path).read_text(encoding='utf-8')}````\n"


@cache
def _public() -> dict[str, Any]:
    found = {}
    for name in be.__all__:
        value = getattr(be, name)
        if inspect.ismodule(value):
            found |= {f"{name}.{member}": getattr(value, member) for member in value.__all__}
        else:
            found[name] = value
    return found


def _identifier(value: Any) -> str:
    return f"{value.__module__}.{value.__name__}"


def _members(value: Any) -> list[str]:
    """A class's public members are those that its docstring names. A distribution is made by ``__new__``."""
    quoted = " ".join(re.findall(r"``(.+?)``", value.__doc__)) if inspect.isclass(value) else ""
    names = dict.fromkeys(re.findall(r"\b[a-z]\w*\b(?!=)", quoted))
    if "dist" in vars(value):
        names = {"__new__": None, "dist": None} | names
    return [name for name in names if inspect.isroutine(inspect.getattr_static(value, name, None))]


def _reference() -> str:
    section_of = {package: title for title, packages in SECTIONS.items() for package in packages}
    entries = {title: [f"## {title}"] for title in SECTIONS}
    for name, value in _public().items():
        members = _members(value)
        options = f"heading: be.{name}, toc_label: {name}, members: {members}, inherited_members: {members}"
        title = section_of[value.__module__.split(".")[1]]
        entries[title].append(f"::: {_identifier(value)}\n    options: {{{options}}}")
    return "\n\n".join(entry for section in entries.values() for entry in section)


def on_config(config: Any) -> None:
    """The menu is the README's list, so a page that it leaves out fails the build."""
    listed = (ROOT / "README.md").read_text(encoding="utf-8").partition("## Documentation")[2]
    links = re.findall(r"\[([^]]+)\]\(((?:docs|notebooks)/[^)#]+)\)", listed.partition("\n## ")[0])
    config.nav = [{"Home": "index.md"}] + [
        {section: [{title: _address(path)} for title, path in links if path.startswith(folder)]}
        for section, folder in (("Manual", "docs/"), ("Notebooks", "notebooks/"))
    ]


def on_files(files: Files, config: Any) -> None:
    sources = ["README.md", *(f"docs/{page.src_uri}" for page in files.documentation_pages())]
    texts = {source: (ROOT / source).read_text(encoding="utf-8") for source in sources}
    for source, text in texts.items():
        if page := files.get_file_from_path(_address(source)):
            files.remove(page)
        content = _relinked(text, source).replace(REFERENCE, _reference())
        files.append(File.generated(config, _address(source), content=content))
    linked = {path for source, text in texts.items() for path in _linked(text, source)} - set(sources)
    for path in sorted(linked):
        # MkDocs itself reports a link to nothing.
        if not path.startswith("docs/") and (ROOT / path).is_file():
            content, level = _page_of(path), InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, _address(path), content=content, inclusion=level))


def on_page_content(html: str, page: Any, **_: Any) -> str:
    """Makes links of the functions and pages that docstrings name."""
    if page.file.src_uri != "api.md":
        return html
    html = re.sub(r"\bdocs/([\w-]+)\.md", r'<a href="\1.html">\g<0></a>', html)

    def link(match: re.Match[str]) -> str:
        value = _public().get(match[2]) or _public()[f"studies.{match[2]}"]
        return f'<a href="#{_identifier(value)}">{match[1]}</a>'

    return re.sub(r":(?:func|class):(<code>(\w+)</code>)", link, html)
