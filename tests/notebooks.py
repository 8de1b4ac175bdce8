"""Running the notebooks. As a script, it stores their fresh outputs."""

import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.output_widget import OutputWidget

WIDGET = "application/vnd.jupyter.widget-view+json"
NOTEBOOKS = sorted((Path(__file__).parent.parent / "examples").glob("*.ipynb"))


class SilentOutput(OutputWidget):
    """nbclient can miss a cell's reply if it writes to the kernel meanwhile, and then hangs."""

    def send(self, *message, **options):
        pass


def is_lasting(output):
    """Progress bars depend on the machine's speed, and sliders on a live kernel."""
    return "\r" not in output.get("text", "") and WIDGET not in output.get("data", ())


def executed(path):
    notebook = nbformat.read(path, as_version=4)
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    client = NotebookClient(notebook, timeout=300, record_timing=False)
    client.widget_registry = {"@jupyter-widgets/output": {"OutputModel": SilentOutput}}
    client.execute(env=environment)
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        if "outputs" in cell:
            cell.outputs = [out for out in cell.outputs if is_lasting(out)]
    return notebook


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]) if sys.argv[1:] else NOTEBOOKS:
        nbformat.write(executed(path), path)
        print("stored", path.name)
