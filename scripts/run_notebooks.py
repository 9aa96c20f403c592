"""Runs the notebooks, or the ones named, and stores their outputs."""

import re
import sys
from pathlib import Path

import nbclient
import nbformat

# A warning starts with the path of a temporary file, and ends with an echo of the line that raised it.
WARNING = re.compile(r"^\S+\.py:\d+: (\w*Warning: .*\n)(?:  .*\n)?", re.MULTILINE)

for path in map(Path, sys.argv[1:] or sorted(Path(__file__).parents[1].glob("notebooks/*.ipynb"))):
    print(path.name, flush=True)
    notebook = nbclient.execute(
        nbformat.read(path, 4), cwd=path.parent, record_timing=False, coalesce_streams=True
    )
    for cell in notebook.cells:
        if cell.cell_type == "code":  # a finished progress bar leaves an empty output
            cell.outputs = [output for output in cell.outputs if output.get("data") != {"text/plain": ""}]
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        if output.output_type == "stream":
            output.text = WARNING.sub(r"\1", output.text)
    nbformat.write(notebook, path)
