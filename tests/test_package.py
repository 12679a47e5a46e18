import inspect
import subprocess
import sys

import pytest
from book_files import ROOT

import aggcore as ac
from aggcore import display

PUBLIC = [getattr(module, name) for module in (ac, display) for name in module.__all__]


def test_import_is_light():
    script = "import sys, aggcore; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "aggcore" in loaded
    assert not {"matplotlib", "pandas", "sympy", "ipywidgets", "IPython"} & set(loaded)


@pytest.mark.parametrize(
    "item", list(filter(callable, PUBLIC)), ids=lambda item: item.__name__
)
def test_a_public_name_has_an_example(item):
    assert ">>>" in inspect.getdoc(item)


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in ac.__all__ if f"aggcore.{name}\n" not in page] == []
