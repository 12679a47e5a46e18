"""Approximate aggregation of population models with a fast and a slow process."""

import importlib
import re
from pathlib import Path
from typing import Any


def __getattr__(name: str) -> Any:
    """Load a public name from the module that defines it."""
    root = Path(__file__).parent
    pattern = re.compile(rf"^(class|def) {name}\b", re.MULTILINE)
    for path in sorted(root.rglob("*.py")) if not name.startswith("_") else ():
        if "display" not in path.parts and pattern.search(path.read_text()):
            module = ".".join(path.relative_to(root).with_suffix("").parts)
            globals()[name] = getattr(importlib.import_module(f"aggcore.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'aggcore' has no attribute {name!r}")
