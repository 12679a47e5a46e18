"""Small illustrative files that are installed with the package."""

from pathlib import Path

from ..errors import ModelError


def example_file(name: str) -> Path:
    """Return the path of an example table, to read or to copy as a template.

    The tables describe a fish with three ages in a branching river of 15 reaches. Their
    rates are invented.

    Parameters
    ----------
    name : {"river_rates.csv", "river_migration.csv"}
        Yearly fertility and survival, or daily movement between reaches.

    Examples
    --------
    >>> rates, moves = map(ac.example_file, ["river_rates.csv", "river_migration.csv"])
    >>> rates.read_text().splitlines()[0]
    'age,patch,fertility,survival'
    >>> ac.read_model(rates, moves, k=365).groups
    ('age 1', 'age 2', 'age 3+')
    """
    files = {path.name: path for path in Path(__file__).parent.glob("*.csv")}
    if name not in files:
        raise ModelError(f"There is no example {name!r}. Choose from {sorted(files)}.")
    return files[name]
