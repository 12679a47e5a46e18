"""Sphinx extension of the book: static sliders, and an anchor on every result's cell."""

import os
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx


def anchor_results(app: Sphinx, doctree: nodes.document) -> None:
    """Make the first cell tagged ``result-<label>`` the target of that name."""
    domain: Any = app.env.get_domain("std")
    for cell in doctree.findall(nodes.container):
        for tag in cell.get("cell_metadata", {}).get("tags", []):
            if tag.startswith("result-") and tag not in domain.labels:
                cell["ids"].append(tag)
                domain.note_hyperlink_target(tag, app.env.docname, tag, tag)


def setup(app: Sphinx) -> dict[str, Any]:
    """Register the extension."""
    # The kernels inherit this, and draw every frame of a slider in place of a widget.
    os.environ["AGGCORE_STATIC_PAGE"] = "1"
    app.connect("doctree-read", anchor_results)
    return {"parallel_read_safe": False}
