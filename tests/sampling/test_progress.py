"""Progress in a real notebook kernel, which need not have ipywidgets."""

import nbclient
import nbformat

STAGES = """
import sys, time
sys.modules["ipywidgets"] = None
from bnp_ecology.sampling.progress import stages
with stages(True) as begin:
    advance = begin("Sampling", 4)
    time.sleep(0.3)
    advance(2)
"""
KEPT = """
from bnp_ecology.sampling.progress import progress_bar
with progress_bar() as bar:
    bar.advance(bar.add_task("Fitting", total=1))
"""


class Watcher(nbclient.NotebookClient):
    def process_message(self, msg, cell, cell_index):
        self.drawn.append(msg["content"].get("data", {}).get("text/plain", ""))
        return super().process_message(msg, cell, cell_index)


def test_a_notebook_shows_a_bar_in_one_output_without_warnings():
    watcher = Watcher(
        nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in (STAGES, KEPT)])
    )
    watcher.drawn = []
    (cleared,), (kept,) = (cell.outputs for cell in watcher.execute().cells)
    assert any("Sampling" in text and "50%" in text for text in watcher.drawn)
    assert cleared.data == {"text/plain": ""}
    assert "100%" in kept.data["text/plain"]
