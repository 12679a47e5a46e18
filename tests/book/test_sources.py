"""What nbval cannot see: it passes a notebook that was never executed, or checks nothing."""

import re
from pathlib import Path

import nbformat
import pytest
from book_files import CHAPTERS, PAGES, ROOT, readme_example

each_chapter = pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)


def code_cells(path):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


def labels(cell):
    return {
        t.removeprefix("result-") for t in cell.metadata.get("tags", []) if "result-" in t
    }


@each_chapter
def test_every_cell_was_executed_in_order_and_cleanly(path):
    cells = code_cells(path)
    counts = [cell.execution_count for cell in cells]
    assert counts == list(range(1, len(cells) + 1)), "Run `make refresh`."
    for output in (output for cell in cells for output in cell.outputs):
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        assert not any("widget" in kind for kind in output.get("data", {})), (
            "Run `make refresh`."
        )


@each_chapter
def test_no_cell_escapes_nbval(path):
    assert not re.search(
        "nbval[-_]|raises-exception", path.read_text("utf-8"), re.IGNORECASE
    )


@each_chapter
def test_a_chapter_is_small_listed_and_interactive(path):
    cells = code_cells(path)
    assert path.stat().st_size < 1e6
    assert f"chapters/{path.stem}" in PAGES
    assert any(re.search(r"^slider\(", cell.source, re.MULTILINE) for cell in cells)
    assert any("solution" in cell.metadata.get("tags", []) for cell in cells)


@each_chapter
def test_a_result_cell_asserts_and_prints(path):
    for cell in filter(labels, code_cells(path)):
        assert re.search(r"\bassert|\bcheck_\w+\(", cell.source), labels(cell)
        assert any(output.output_type == "stream" for output in cell.outputs), labels(cell)


def test_every_result_of_the_papers_has_a_cell_and_every_erratum_an_entry():
    tagged = {
        label for path in CHAPTERS for cell in code_cells(path) for label in labels(cell)
    }
    assert set(Path(__file__).with_name("results.txt").read_text().split()) <= tagged
    errata = (ROOT / "docs" / "errata.md").read_text("utf-8")
    assert not [label for label in tagged if "erratum" in label and label not in errata]


def test_the_readme_example_prints_what_it_shows(capsys):
    code, shown = readme_example()
    exec(code, {})
    assert capsys.readouterr().out == shown
    assert len([line for line in code.splitlines() if line]) <= 10
