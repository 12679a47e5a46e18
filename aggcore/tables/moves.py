"""Read movement between patches, from a tidy table or a labelled matrix."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Sparse, to_dense
from ..checks import SUM_TOLERANCE, as_matrix, is_rounded, looks_transposed
from ..demography.age_labels import age_key
from ..demography.movement import Kind, counted_from, movement_matrix
from ..errors import ModelError, located, warn
from ..labels import in_order
from ..memory import require_dense
from ..results import LabelledArray
from .columns import Tidy
from .grid import Place, listed
from .vital import above_one

_COUNTS = 'If these are counts of individuals, pass migration_kind="counts".'


class Movement(NamedTuple):
    """What the user said of the figures in a table of moves."""

    kind: Kind | None
    period: float | None
    renormalise: bool
    conservative: bool

    def per_step(self, matrix: Sparse, patches: list[str], name: str) -> sparse.coo_array:
        """Convert the figures to the probabilities of one step."""
        if self.kind != "rates" and self.period in (None, 1):
            moves = sparse.coo_array(matrix, copy=True)
            if self.kind == "counts":
                with located(f"{name}:"):
                    moves.data /= counted_from(matrix, patches)[moves.col]
            return moves
        require_dense((12, *matrix.shape), "Give the probabilities or counts of one step.")
        values, kind, n = to_dense(matrix), self.kind or "probabilities", len(patches)
        if kind == "probabilities" and not self.conservative:
            # The dead are one more patch.
            values, patches = np.pad(values, (0, 1)), [*patches, "death"]
            values[n] = (1 - values.sum(axis=0)).clip(min=0)
        with located(f"{name}:"):
            period = 1 if self.period is None else self.period
            converted = movement_matrix(LabelledArray(values, patches), kind, period)
        return sparse.coo_array(converted[:n, :n])

    def scale(self, total: float) -> float | str:
        """Return what to divide the probabilities out of a patch by, or a remedy for their sum."""
        gap = abs(total - 1)
        if gap <= SUM_TOLERANCE or (is_rounded(gap) and self.renormalise):
            return total
        if total < 1 and not self.conservative:
            return 1.0
        if is_rounded(gap):
            return "If they were rounded for print, pass renormalise=True."
        if total > 1:
            return f"Each is a probability. {_COUNTS} Check too that from and to are not swapped."
        return (
            "Add the missing move, or correct the rate of staying. Only if the rest die on the "
            "way, pass conservative=False."
        )


def from_matrix(
    matrix: LabelledArray, patches: list[str], how: Movement
) -> sparse.coo_array:
    """Put a labelled matrix of moves in the order of the patches."""
    keys = [name.casefold() for name in patches]
    labels = [name.casefold() for name in matrix.labels or ()]
    if sorted(labels) != sorted(keys):
        raise ModelError(
            f"migration is a matrix, so it must be labelled with the patches {listed(patches)}, "
            f"but it has {listed(matrix.labels or ()) or 'no labels'}."
        )
    values = np.array(as_matrix(matrix, "migration", nonnegative=how.kind != "rates"))
    order = in_order(np.arange(len(keys)), labels, keys, "migration")
    values = values[np.ix_(order, order)]
    totals = values.sum(axis=0) if how.kind in (None, "probabilities") else []
    for j, total in enumerate(totals):
        if isinstance(scale := how.scale(total), str):
            remedy = scale
            if looks_transposed(values):
                remedy = "Its rows sum to 1, so read it with transpose=True."
            raise ModelError(
                f"migration: the rates from {patches[j]!r:.40} sum to {total:.14g}, not 1. {remedy}"
            )
        values[:, j] /= scale
    return how.per_step(sparse.csr_array(values), patches, "migration")


def from_table(
    table: Tidy, classes: list[str], patches: list[str], how: Movement, decimal: str | None
) -> list[sparse.coo_array]:
    """Return one matrix per age or stage, or a single one if the table does not tell them apart."""
    value = "count" if "count" in table.columns else "rate"
    how = how._replace(kind=how.kind or ("counts" if value == "count" else "probabilities"))
    by_class = next((role for role in ("age", "stage") if role in table.columns), "")
    if not by_class:
        _refuse_unnamed_classes(table, classes)
    group = table.positions(by_class, classes, age_key)
    origin, target = table.positions("from", patches), table.positions("to", patches)
    keys = list(zip(group, origin, target, strict=True))
    rows = table.index(keys, "to", f"{by_class} and move" if by_class else "move")
    moves: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
    for i, figure in enumerate(table.numbers([value], decimal)[value].tolist()):
        if figure > 1 and how.kind == "probabilities":
            rates = 'If they are instantaneous rates, pass migration_kind="rates".'
            problem = above_one(figure, _COUNTS if figure % 1 == 0 else rates)
            raise table.place(i, value).error(problem)
        moves[group[i], origin[i]][target[i]] = figure

    blocks = []
    for a in range(len(classes) if by_class else 1):
        entries = []
        for j, name in enumerate(patches):
            column = moves.get((a, j), {})
            if isinstance(complete := _complete(column, j, how), str):
                at = f" at {by_class} {classes[a]!r:.40}" if by_class else ""
                row = rows[a, j, j if j in column else next(iter(column))]
                raise table.place(row, value).error(
                    f"the {value}s from {name!r:.40}{at} {complete}"
                )
            entries += [(figure, i, j) for i, figure in complete.items()]
        data, to, of = map(np.array, zip(*entries, strict=True))
        matrix = sparse.csr_array((data, (to, of)), (len(patches), len(patches)))
        blocks.append(how.per_step(matrix, patches, table.grid.name))
    if by_class:
        _warn_of_absent(table, by_class, classes, set(group))
    mentioned = {*origin} if how.kind == "counts" else {*origin, *target}
    _warn_of_absent(table, "patch", patches, mentioned)
    return blocks


def _complete(column: dict[int, float], j: int, how: Movement) -> dict[int, float] | str:
    """Add those who stay to the figures out of patch j, or say what is wrong with them."""
    total = math.fsum(column.values())
    if how.kind == "rates":
        return column if column and column != {j: 1} else {j: 0.0}
    if how.kind == "counts":
        if column and j not in column:
            return "leave out those who stayed. Add a row from that patch to itself."
        return column or {j: 1.0}
    if j not in column and total < 1 - SUM_TOLERANCE:
        return column | {j: 1 - total}
    if isinstance(scale := how.scale(total), str):
        return f"sum to {total:.14g}, not 1. {scale}"
    return {i: figure / scale for i, figure in column.items()}


def _refuse_unnamed_classes(table: Tidy, classes: Sequence[str]) -> None:
    """Keep the moves of some ages from being given to all because of a heading."""
    keys = set(map(age_key, classes))
    for heading, cells in table.unused().items():
        word = re.search(r"(?<![a-z])(st)?age(s|class|group)?(?![a-z])", heading.casefold())
        named = word and len(set(cells)) > 1
        holds_classes = keys >= set(map(age_key, cells))
        if (named or holds_classes) and not heading.startswith("column "):
            remedy = f"Pass columns={ {'age': heading} }"
            if not holds_classes:
                remedy = f"Head it 'age' and write them as the rates do, {listed(classes)}"
            raise Place(table.grid, table.header, heading=heading).error(
                f"this column seems to hold ages. {remedy}. If the moves hold for all, pass "
                f"ignore={[heading]}."
            )


def _warn_of_absent(table: Tidy, kind: str, names: Sequence[str], seen: set[int]) -> None:
    if absent := [name for i, name in enumerate(names) if i not in seen]:
        warn(
            f"{table.grid.name} has no row for {kind} {listed(absent)}, so nobody there "
            "moves. To confirm that, give each one row from a patch to itself with rate 1."
        )
