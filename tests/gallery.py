"""The gallery's problems. As a program, it draws their pictures anew."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

PAGE = Path(__file__).parent.parent / "docs" / "gallery.md"
PREAMBLE, *_ = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
ENTRIES = {
    picture: code
    for code, picture in re.findall(r"```python\n([^`]*)```\n\n!\[.*?\]\((.*?)\)", PAGE.read_text())
}


def drawn(picture):
    figure = plt.figure(figsize=(5.5, 3.2), layout="constrained")
    exec(PREAMBLE + ENTRIES[picture], {})
    return figure


if __name__ == "__main__":
    for picture in ENTRIES:
        drawn(picture).savefig(PAGE.parent / picture, dpi=90, metadata={"Software": None})
