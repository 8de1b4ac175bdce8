"""What holds of the project as a whole: its layers, its package, its manual and its examples."""

import ast
import doctest
import importlib
import inspect
import os
import pkgutil
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import nbformat
import pytest

import infla
from tests import gallery
from tests.notebooks import NOTEBOOKS, executed

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SNIPPET = re.compile(r"```python\n(.*?)```", re.DOTALL)


def run(*arguments, **options):
    done = subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, check=False, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_only_optional_libraries_are_imported_late():
    late = set()
    for path in (
        p for top in ("infla", "operators", "adaptive") for p in (ROOT / top).rglob("*.py")
    ):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, (ast.Import, ast.ImportFrom)) and node.col_offset:
                late.add((getattr(node, "module", None) or node.names[0].name).split(".")[0])
    assert late == {"matplotlib"}


def docstrings():
    folders = {"infla.": "infla", "infla.operators.": "operators", "infla.adaptive.": "adaptive"}
    for prefix, folder in folders.items():
        for module in pkgutil.walk_packages([str(ROOT / folder)], prefix):
            for test in doctest.DocTestFinder().find(
                importlib.import_module(module.name), globs={}
            ):
                if test.examples:
                    yield pytest.param(test, id=test.name)


@pytest.mark.parametrize("test", list(docstrings()))
def test_docstring_examples_run_on_their_own(test):
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.parametrize("name", infla.linalg.__all__)
def test_the_functions_of_linalg_have_examples(name):
    assert ">>>" in inspect.getdoc(getattr(infla.linalg, name))


@pytest.mark.parametrize("name", infla.__all__)
def test_public_names_are_documented(name):
    assert ">>>" in inspect.getdoc(getattr(infla, name))
    assert f"infla.{name}\n" in (ROOT / "docs" / "reference.md").read_text()


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if SNIPPET.search(p.read_text()) and p != gallery.PAGE],
    ids=lambda p: p.name,
)
def test_the_manuals_snippets_run(page):
    namespace = {"__name__": "manual"}
    exec(compile("\n".join(SNIPPET.findall(page.read_text())), page.name, "exec"), namespace)
    assert any(getattr(x, "__module__", "").startswith("infla") for x in namespace.values())


@pytest.mark.parametrize("picture", gallery.ENTRIES)
def test_the_gallery_runs_and_has_its_pictures(picture):
    ax = gallery.drawn(picture).axes[0]
    assert ax.lines or ax.images
    assert (gallery.PAGE.parent / picture).is_file()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)
def test_notebooks_are_stored_with_outputs_and_run(path):
    def kinds(notebook):
        cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
        return [
            sorted(key for out in cell.outputs for key in out.get("data", ())) for cell in cells
        ]

    stored = kinds(nbformat.read(path, as_version=4))
    assert any("image/png" in cell for cell in stored)
    assert kinds(executed(path)) == stored


def code_of(path):
    cells = nbformat.read(path, as_version=4).cells
    return [cell.source for cell in cells if cell.cell_type == "code"]


@pytest.mark.parametrize(
    "path", [p for p in NOTEBOOKS if "ipywidgets" in p.read_text()], ids=lambda p: p.stem
)
def test_sliders_reach_their_ends_and_are_optional(path, monkeypatch, capsys):
    """Each slider's cell follows the one that defines what it draws."""
    cells, calls, namespace = code_of(path), [], {}
    index = next(i for i, cell in enumerate(cells) if "ipywidgets" in cell)
    monkeypatch.setattr("ipywidgets.interact", lambda show, **own: calls.append((show, own)))
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    exec("\n".join([cells[0], cells[index - 1], cells[index]]), namespace)
    ((show, sliders),) = calls
    for name, slider in sliders.items():
        titles = set()
        for end in (0, -1):
            show(**{name: slider.options[end]})
            titles.add(tuple(ax.get_title() for ax in namespace["plt"].gcf().axes))
            namespace["plt"].close("all")
        assert len(titles) == 2
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    exec(cells[index], namespace)
    assert "pip install ipywidgets" in capsys.readouterr().out


def test_the_demo():
    rows = [line.split() for line in run(ROOT / "examples" / "airy.py").splitlines()[1:]]
    assert len(rows) == 4
    assert all(float(row[-2]) <= float(row[-1]) < 1e-8 for row in rows)


def test_the_wheel_runs_alone_where_nothing_can_be_written(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(
        ROOT,
        source,
        ignore=shutil.ignore_patterns(".*", "build", "site", "__pycache__", "*.egg-info"),
    )
    run("-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, source)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        names = set(wheel.namelist())
        wheel.extractall(tmp_path / "site")
    own = {name for name in names if "dist-info" not in name}
    expected = {
        p.relative_to(source).as_posix()
        for top in ("infla", "operators", "adaptive")
        for p in (source / top).rglob("*.py")
    }
    assert own == {"infla/py.typed"} | {"infla/" + name.removeprefix("infla/") for name in expected}
    # A file in the place of each cache folder stops even root from writing.
    for folder in [p for p in (tmp_path / "site").rglob("*") if p.is_dir()]:
        (folder / "__pycache__").touch()
    blocked = str(tmp_path / "site" / "infla" / "py.typed")
    environment = {
        **os.environ,
        "PYTHONPATH": str(tmp_path / "site"),
        "HOME": blocked,
        "XDG_CACHE_HOME": blocked,
    }
    environment.pop("NUMBA_CACHE_DIR", None)
    program = (
        "import sys, infla as i; u = i.solve(i.Derivative(), 1, i.dirichlet(left=0));"
        "print(round(u(1), 9), i.operators.__file__, 'matplotlib' in sys.modules)"
    )
    value, origin, plotting = run("-c", program, env=environment, cwd=tmp_path).split()
    assert (value, plotting) == ("2.0", "False")
    assert Path(origin).is_relative_to(tmp_path / "site")
