"""Build matrix models from tables of vital rates and of migration."""

import inspect
import re
from collections.abc import Iterable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, Literal, get_args

from ..arrays import dense_if_small
from ..checks import check_choice
from ..demography.life_tables import Census
from ..demography.movement import Kind
from ..demography.patches import Deaths, Fast, number_states, patch_model
from ..discrete.fast_process import as_fast_process
from ..discrete.matrix import MatrixModel
from ..errors import ModelError, located, warn
from ..labels import as_labels, as_list
from ..model import copy_with
from ..results import Frame, LabelledArray, Result, Table, frame
from .columns import Tidy
from .doubts import doubts
from .grid import Grid, as_name, clean, listed, natural
from .header import Needs, NoHeader, find_tables
from .headings import Naming
from .matrices import MatrixOptions, has_figures, stacked_matrices
from .moves import Movement, from_matrix, from_table
from .sources import Source, load
from .vital import by_age, by_stage, order_stages

#: The arguments of `read_model`, which documents them.
_Options = SimpleNamespace
#: A number in a key. Only one that is the whole key may have a sign or decimals.
_NUMBER = r"^-?\d+\.?\d*$|\d+"


def read_model(
    rates: Source,
    migration: "Source | LabelledArray | None" = None,
    k: int | None = None,
    *,
    fast: Fast = "migration",
    renormalise: bool = False,
    ages: Sequence[str] | None = None,
    last_age: Literal["open", "closed"] | None = None,
    rates_sheet: str | None = None,
    migration_sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    ignore: Iterable[str] = (),
    census: Census | None = None,
    migration_kind: Kind | None = None,
    migration_period: float | None = None,
    rates_cells: str | None = None,
    migration_cells: str | None = None,
    deaths: Deaths = "once",
    conservative: bool = True,
) -> MatrixModel:
    """Read a labelled model of ages or stages, in patches or alone.

    Rows and columns may come in any order. Ages are sorted by their numbers, and patches by
    their names. Whatever could change the model and is not understood is named in a warning or
    an error. The model's `reading` shows which column was read as what.

    Parameters
    ----------
    rates : path, open file, str or DataFrame
        A table with the columns age, patch, fertility and survival, and a row for every age
        in every patch. A life table has lx or qx, and mx. A column stasis holds the chance of
        staying in a class. A stage table has patch, from stage, to stage and rate, and may add
        births in a column fertility. The formats and limits are those of `read_matrix`.
    migration : path, open file, str, DataFrame or LabelledArray, optional
        A table with the columns age or stage, from, to, and rate or count, and
        a row for every possible move.
        Without the age column its rates hold for all ages, as do those of a matrix from
        `read_matrix`. Unless a row gives the rate of staying, all who do not leave stay.
        Without `migration`, `rates` has no patches and the result is a `MatrixModel`.
    k : int
        The number of fast steps in one slow step.
    fast : {"migration", "demography"}
        Which process is fast. Its rates are per fast step, and the other's per slow step.
    renormalise : bool
        Scale the rates out of a patch to sum to 1, where rounding has left them within 0.02.
    ages : sequence of str, optional
        The ages from youngest to oldest, if their names do not say, or the stages in order.
    last_age : {"open", "closed"}, optional
        Whether survivors of the last age stay in it or leave the model. By default a name
        such as "85+" is open, and a survival that is 0 or blank is closed.
    rates_sheet, migration_sheet : str, optional
        The sheet to read, in a workbook where several have the columns.
    decimal, encoding : str, optional
        As in `read_matrix`.
    columns : dict, optional
        Your own heading for each of the names above, or a list if the two tables differ.
    ignore : sequence of str
        The headings of columns that have no part in the model.
    census : {"pre-breeding", "post-breeding"}, optional
        When the population of a life table is counted, as in `life_table_rates`.
    migration_kind, migration_period : optional
        The `kind` and `period` of `movement_matrix`. By default the figures are the
        probabilities of one step, or counts over one step if their column is called count.
    rates_cells, migration_cells : str, optional
        The range of each table, such as "B2:E9".
    deaths, conservative
        As in `age_patch_model`.

    Raises
    ------
    ModelError
        If a value is missing, repeated, not a rate or ambiguous, with its row and column.

    Warns
    -----
    ModelWarning
        If `migration` never mentions some age or patch, whose members then do not move.
        If a column goes unused, or a heading has a qualifier that is not understood.

    Examples
    --------
    >>> rates = '''
    ... age, patch, fertility, survival
    ... 1,   shore, 0,         20%
    ... 1,   reef,  0,         60%
    ... 2+,  shore, 4,         10%
    ... 2+,  reef,  2,         50%
    ... '''
    >>> migration = '''
    ... from,  to,    rate
    ... shore, reef,  0.3
    ... reef,  shore, 0.1
    ... '''
    >>> ac.read_model(rates, migration, k=20).aggregate().matrix
            age 1  age 2+
    age 1   0      2.5
    age 2+  0.5    0.4
    """
    given = _Options(**locals())
    return _assemble(_load_rates(given), [], given)[""]


def read_models(
    rates: Source,
    migration: "Source | LabelledArray | None" = None,
    k: int | None = None,
    *,
    by: str | Sequence[str],
    **options: Any,
) -> dict[str, MatrixModel]:
    """Read one model for each year, or each value of any column.

    Keys such as "2001", "2001-03" and "year 2" are sorted by their numbers. Any others, such as
    seasons, keep the table's order, and do so within each year if there are both.
    `TimeVaryingModel` and `StochasticModel` take the result as it is.

    Parameters
    ----------
    rates, migration, k
        As in `read_model`. A table that lacks the column `by` serves every model. Alone,
        `rates` may also hold several matrices.
    by : str or sequence of str
        The heading of the column that splits the rows, or "sheet" for one model per sheet.
        Matrices may also stand one under another with blank rows between, as with "block".
        Each is then named by its title or its corner, or else numbered.
    **options
        Those of `read_model` or, for matrices, of `read_matrix`.

    Examples
    --------
    >>> years = ac.read_models('''
    ... year, age, fertility, survival
    ... 2002, 1+,  0.9,       0.3
    ... 2001, 1+,  0.2,       0.1
    ... ''', by="year")
    >>> list(years), round(ac.TimeVaryingModel(years).growth_rate(), 9)
    (['2001', '2002'], 0.6)
    """
    keys = [by] if isinstance(by, str) else list(by)
    labels, transpose, totals = (
        options.pop(name, None) for name in ("labels", "transpose", "totals")
    )
    for name in options.keys() & {"sheet", "cells"}:
        options[f"rates_{name}"] = options.pop(name)
    call = inspect.signature(read_model).bind(rates, migration, k, **options)
    call.apply_defaults()
    given = _Options(**call.arguments)
    grids = _load_rates(given)
    try:
        models = _assemble(grids, keys, given)
    except NoHeader as no_header:
        if migration is not None or len(keys) > 1:
            raise
        how = MatrixOptions(
            labels, transpose, given.decimal, totals, trusted=labels == "both"
        )
        with located(f"{no_header} Nor does it hold matrices:"):
            models = {
                key: MatrixModel(A) for key, A in stacked_matrices(grids, keys[0], how)
            }
    return {key: models[key] for key in _in_time_order(list(models), len(keys))}


def _in_time_order(keys: list[str], columns: int) -> list[str]:
    """Sort the keys by their numbered parts, and otherwise keep the table's order."""
    numbers: dict[str, list[float]] = {key: [] for key in keys}
    for names in zip(*(key.split(", ", columns - 1) for key in keys), strict=False):
        found = [re.findall(_NUMBER, name) for name in names]
        words = {re.sub(_NUMBER, "", name).casefold() for name in names}
        counted = len(words) == 1 and all(len(each) == 1 for each in found)
        if counted or all(re.match(r"\d{4}(?![\d.])", name) for name in names):
            for key, each in zip(keys, found, strict=True):
                numbers[key] += map(float, each)
        elif all(found) and names[0] != names[-1] == min(names, key=natural):
            warn(
                f"The models keep the table's order, {listed(keys)}. Put the earliest first."
            )
    return sorted(keys, key=numbers.__getitem__)


class Reading(Result):
    """Which column of which table was read as what."""

    rows: tuple[tuple[str, str, str], ...]

    def _parts(self) -> list[str | Table]:
        return [Table(self.rows, ("table", "heading", "read as"))]

    def to_frame(self) -> Frame:
        """Convert to a DataFrame with one row per column."""
        return frame(self.rows, columns=["table", "heading", "read as"])


def _load_rates(given: _Options) -> list[Grid]:
    """Load the rates, from their sheet and range of cells."""
    return load(given.rates, "rates", given.rates_sheet, given.rates_cells, given.encoding)


def _assemble(grids: list[Grid], by: list[str], given: _Options) -> dict[str, MatrixModel]:
    """Build one model for each value of the columns `by`, or one under the key ""."""
    check_choice(given.last_age, "last_age", (None, "open", "closed"))
    check_choice(given.migration_kind, "migration_kind", (None, *get_args(Kind)))
    naming, alone = Naming(given.columns, given.ignore), given.migration is None
    found = find_tables(grids, "rates", _kinds_of_rates(given, alone), naming)
    rates, moves = _split(found, "rates", by, alone), {}
    staged = "from stage" in found[0].columns
    if not alone and not isinstance(given.migration, LabelledArray):
        sheet, cells = given.migration_sheet, given.migration_cells
        others = load(given.migration, "migration", sheet, cells, given.encoding)
        found = find_tables(others, "migration", _kinds_of_moves(given, staged), naming)
        spelling, grids = {key.casefold(): key for key in rates}, grids + others
        for key, table in _split(found, "migration", by, alone).items():
            moves[spelling.get(key.casefold(), key)] = table
    tables = [*rates.values(), *moves.values()]
    if by == ["sheet"]:
        read = [table.grid.rows for table in tables]
        for name in {g.name: g for g in grids if has_figures(g) and g.rows not in read}:
            warn(
                f"{name} holds figures but was passed over. Head it as the other sheets are."
            )
    _require_headings(tables, naming)
    if given.ages is not None:
        ages = as_list(given.ages, "ages", "names")
        names = as_labels(ages or None, len(ages), "ages") or ()
        given.ages = [as_name(clean(name)) for name in names]
    stages = list(given.ages or order_stages(rates.values())) if staged else None
    models = {}
    for key in _shared_keys(rates, moves, by):
        move = moves.get(key, moves.get("")) if moves else given.migration
        models[key] = _model(rates.get(key) or rates[""], move, stages, given)
    if given.deaths == "spread" and given.census == "post-breeding":
        warn(
            "After breeding, fertility includes the parents' survival in the patch where they "
            'breed, and those deaths are not spread. Use census="pre-breeding" to spread them.'
        )
    timed = given.migration_period is not None
    for doubt in dict.fromkeys(d for table in tables for d in sorted(doubts(table, timed))):
        warn(doubt)
    return models


def _kinds_of_rates(given: _Options, alone: bool) -> list[tuple[Needs, Needs]]:
    """Return what a table by age and one by stage need, and what each may add."""
    needs, extras = ([], [("patch",)]) if alone else ([("patch",)], [])
    births = ("mx", "fertility") if given.census else ("fertility", "mx")
    return [
        ([("age",), *needs, births, ("survival", "lx", "qx")], [*extras, ("stasis",)]),
        ([*needs, ("from stage",), ("to stage",), ("rate",)], [*extras, ("fertility",)]),
    ]


def _kinds_of_moves(given: _Options, staged: bool) -> list[tuple[Needs, Needs]]:
    figures = ("count", "rate") if given.migration_kind == "counts" else ("rate", "count")
    return [([("from",), ("to",), figures], [("stage", "age") if staged else ("age",)])]


def _split(tables: list[Tidy], what: str, by: list[str], alone: bool) -> dict[str, Tidy]:
    """Return the table of each model, or one under the key "" that serves them all."""
    if by == ["sheet"] and (alone or len(tables) > 1):
        return {table.grid.sheet: table for table in tables}
    if len(tables) > 1:
        raise ModelError(
            f"{what} is on several sheets ({listed(t.grid.sheet for t in tables)}). Name one "
            f'with {what}_sheet=, or read them all with read_models(..., by="sheet").'
        )
    return tables[0].split(by)


def _require_headings(tables: list[Tidy], naming: Naming) -> None:
    headings = {
        table.heading(role).casefold() for table in tables for role in table.columns
    }
    for role, named in naming.named.items():
        if headings.isdisjoint(named):
            raise ModelError(
                f"columns: no column {listed(named)} can be {role!r}. Check it."
            )


def _shared_keys(
    rates: dict[str, Tidy], moves: dict[str, Tidy], by: list[str]
) -> list[str]:
    """Return the key of each model, if both tables have all that were asked for."""
    keys = [key for key in rates | moves if key]
    tables = [*rates.values(), *moves.values()]
    used = {as_name(table.header.at(j)).casefold() for table in tables for j in table.by}
    for heading in by:
        if heading.casefold() not in used and not (heading == "sheet" and keys):
            raise ModelError(
                f"by: no table has a column, or sheets, for {heading!r}. Check it."
            )
    for what, parts in (("rates", rates), ("migration", moves)):
        if parts and "" not in parts and (missing := sorted(set(keys) - parts.keys())):
            raise ModelError(
                f"{what} has no rows for {listed(missing)}. Give both tables the same."
            )
    return keys or [""]


def _model(
    rates: Tidy,
    moves: Tidy | LabelledArray | None,
    stages: list[str] | None,
    given: _Options,
) -> MatrixModel:
    found = by_stage(rates, stages, given.decimal) if stages else by_age(rates, given)
    states = number_states(len(found.classes), len(found.patches), given.fast)
    matrix, births = found.matrices(states)
    stem = "stage" if stages else "age"
    classes = [name if name[0].isalpha() else f"{stem} {name}" for name in found.classes]
    patches = [f"patch {name}" if name.isdigit() else name for name in found.patches]
    if moves is None and len(patches) > 1:
        raise ModelError(
            f"{rates.grid.name} has several patches. Give migration and k, or read one model "
            f"for each with read_models(..., by={rates.heading('patch')!r})."
        )
    if moves is None:
        model = MatrixModel(dense_if_small(matrix), labels=classes, births=births)
    else:
        how = Movement(
            given.migration_kind,
            given.migration_period,
            given.renormalise,
            given.conservative,
        )
        if isinstance(moves, Tidy):
            blocks = from_table(moves, found.classes, found.patches, how, given.decimal)
        else:
            blocks = [from_matrix(moves, found.patches, how)]
        movement = as_fast_process(blocks * (len(classes) // len(blocks)), "migration")
        model = patch_model(
            matrix, births, movement, given.k, given.fast, given.deaths, classes, patches
        )
    rows = [
        row for table in (rates, moves) if isinstance(table, Tidy) for row in table.roles()
    ]
    return copy_with(model, reading=Reading(tuple(rows)))
