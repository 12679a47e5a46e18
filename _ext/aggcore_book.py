"""Sphinx extension of the book: static sliders, and an index of the cells that check results."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from docutils.statemachine import StringList
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

PREFIX = "result-"
WORDS = {
    "prop": "proposition",
    "beverton holt": "Beverton–Holt",
    "hypothesis d": "hypothesis (D)",
    "h2": "(H2)",
    "erratum": "erratum:",
    "off diagonal": "off-diagonal entries",
    "near one": "spectral radius near 1",
    "lemmas 1.3": "lemmas 1 to 3",
}


def anchor_results(app: Sphinx, doctree: nodes.document) -> None:
    """Make a chapter's first cell tagged ``result-<label>`` the target ``<chapter>:<label>``."""
    domain: Any = app.env.get_domain("std")
    page, seen = app.env.docname, set()
    for cell in doctree.findall(nodes.container):
        for tag in cell.get("cell_metadata", {}).get("tags", []):
            if tag.startswith(PREFIX) and tag not in seen:
                seen.add(tag)
                cell["ids"].append(tag)
                name = f"{Path(page).name}:{tag.removeprefix(PREFIX)}"
                domain.note_hyperlink_target(name, page, tag, tag)


def tagged_cells(notebook: Path) -> Iterator[tuple[str, str]]:
    """Yield each label of a chapter once, with the titles of the chapter and its section."""
    headings: list[str] = []
    seen = set()
    for cell in nbformat.read(notebook, as_version=4).cells:
        if cell.cell_type == "markdown":
            headings += re.findall(r"^#{1,2} (.+)", cell.source, re.MULTILINE)
        for tag in cell.metadata.get("tags", []):
            if tag.startswith(PREFIX) and tag not in seen:
                seen.add(tag)
                yield tag.removeprefix(PREFIX), f"{headings[0]} › {headings[-1]}"


def title(label: str) -> str:
    """Spell out a label, so that 1999-prop-4-5 reads Proposition 4.5."""
    text = re.sub(r"(?<=\d)-(?=\d)", ".", label.split("-", 1)[1]).replace("-", " ")
    for short, long in WORDS.items():
        text = re.sub(rf"\b{short}\b", long, text)
    return text[0].upper() + text[1:]


class ResultIndex(SphinxDirective):
    """List one paper's results, given its year, with a link to each cell that checks one."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        """Build the table from the tags in the chapters."""
        places: dict[str, list[str]] = {}
        for notebook in sorted(Path(self.env.srcdir, "chapters").glob("*.ipynb")):
            self.env.note_dependency(str(notebook))
            for label, place in tagged_cells(notebook):
                if label.startswith(self.arguments[0]):
                    link = f"[{place}](#{notebook.stem}:{label})"
                    places.setdefault(title(label), []).append(link)
        order = sorted(places, key=lambda t: ("Erratum" in t, not t[-1].isdigit(), t))
        rows = [f"| {name} | {'; '.join(places[name])} |" for name in order]
        table = nodes.container()
        lines = StringList(["| Result | Checked in |", "|---|---|", *rows])
        self.state.nested_parse(lines, self.content_offset, table)
        return table.children


def setup(app: Sphinx) -> dict[str, Any]:
    """Register the extension."""
    # The kernels inherit this, and draw every frame of a slider in place of a widget.
    os.environ["AGGCORE_STATIC_PAGE"] = "1"
    app.connect("doctree-read", anchor_results)
    app.add_directive("result-index", ResultIndex)
    return {"parallel_read_safe": False}
