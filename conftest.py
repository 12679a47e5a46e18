"""Settings shared by the unit tests, the doctests and the chapters."""

import os
from typing import Any

# The tests run side by side on small matrices, where BLAS threads only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib  # noqa: E402
import numpy as np  # noqa: E402
import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

import aggcore  # noqa: E402

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _docstring_names(doctest_namespace: dict[str, Any]) -> None:
    doctest_namespace.update(ac=aggcore, np=np)
