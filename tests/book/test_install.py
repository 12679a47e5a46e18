"""The package as someone outside the checkout gets it."""

import json
import os
import subprocess
import sys
import venv

import nbformat
import pytest
from book_files import CHAPTERS, ROOT, readme_example

pytestmark = pytest.mark.install

DRAW_EXTREMES = """
import gc
from aggcore.display.sliders import Slider

found = [item for item in gc.get_objects() if type(item) is Slider]
assert len(found) >= {count}
for each in found:
    assert each.frame(0) != each.frame(-1), each.label
"""


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def environment(folder, *requirements):
    venv.create(folder, with_pip=True)
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    run(
        python,
        "-m",
        "pip",
        "install",
        "-c",
        ROOT / "requirements.txt",
        *requirements,
        cwd=folder,
    )
    return python


def check_library(python, folder):
    code, shown = readme_example()
    assert run(python, "-c", code, cwd=folder) == shown
    where = run(
        python, "-c", "import aggcore; print(aggcore.__path__[0])", cwd=folder
    ).strip()
    assert where.startswith(str(python.parent.parent))
    assert "py.typed" in os.listdir(where)
    packages = json.loads(run(python, "-m", "pip", "list", "--format=json", cwd=folder))
    assert not {p["name"].lower() for p in packages} & {
        "sphinx",
        "nbval",
        "jupyterlab",
        "pytest",
    }


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder)
    return environment(
        folder / "env", f"{next(folder.glob('*.whl'))}[notebooks]", "nbclient", "ipykernel"
    )


def test_the_wheel_runs_the_readme_example(from_wheel, tmp_path):
    check_library(from_wheel, tmp_path)


def test_a_git_url_runs_the_readme_example(tmp_path):
    check_library(environment(tmp_path / "env", f"git+{ROOT.as_uri()}"), tmp_path)


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_a_chapter_runs_alone_with_its_sliders_at_both_ends(from_wheel, path, tmp_path):
    notebook = nbformat.read(path, 4)
    count = sum(cell.source.count("\nslider(") for cell in notebook.cells)
    notebook.cells.append(
        nbformat.v4.new_code_cell(DRAW_EXTREMES.format(count=max(count, 1)))
    )
    nbformat.write(notebook, tmp_path / path.name)
    run(from_wheel.with_name("jupyter-execute"), "--inplace", path.name, cwd=tmp_path)
    assert nbformat.read(tmp_path / path.name, 4).cells[-1].execution_count
