"""Read a table of vital rates: by age, as a life table, or from stage to stage."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import product
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices, Sparse, first
from ..checks import SUM_TOLERANCE
from ..demography.age_labels import age_key, ends_open, starts_at_birth
from ..demography.life_tables import Census, life_table_rates, survival_from_lx
from ..demography.rates import OPEN_CLASS_LIMIT
from ..errors import ModelError, located, warn
from .ages import order_ages
from .columns import Tidy
from .grid import Percentage, listed, natural, spelt_alike
from .numbers import is_missing


class Demography(NamedTuple):
    """The survivors and the births of each patch, as entries (patch, to, from, rate)."""

    classes: list[str]
    patches: list[str]
    survivors: list[tuple[int, int, int, float]]
    births: list[tuple[int, int, int, float]]

    def matrices(self, states: Indices) -> tuple[Sparse, Sparse | None]:
        """Return the whole matrix and its births, given the number of each class in each patch."""

        def placed(entries: list[tuple[int, int, int, float]]) -> Sparse:
            table = np.array([entry for entry in entries if entry[3]]).reshape(-1, 4)
            patch, to, origin = table[:, :3].T.astype(int)
            where = states[to, patch], states[origin, patch]
            return sparse.csr_array((table[:, 3], where), (states.size, states.size))

        births = placed(self.births)
        return placed(self.survivors) + births, births if self.births else None


def order_patches(table: Tidy) -> list[str]:
    """Sort the patches by name, keeping the commonest spelling. A table may have none."""
    counts = Counter(table.names("patch") if "patch" in table.columns else [""])
    commonest = sorted(counts, key=lambda name: (-counts[name], name))
    return sorted(set(spelt_alike(commonest)), key=natural)


def order_stages(tables: Iterable[Tidy]) -> list[str]:
    """Return the stages in the order in which they first appear."""
    names = [
        n for table in tables for n in table.names("from stage") + table.names("to stage")
    ]
    return list(dict.fromkeys(spelt_alike(names)))


def by_stage(table: Tidy, stages: list[str], decimal: str | None) -> Demography:
    """Read one row per transition. Any column of fertility adds births to its rate."""
    patches = order_patches(table)
    to, origin = (table.positions(role, stages) for role in ("to stage", "from stage"))
    keys = list(zip(table.positions("patch", patches), to, origin, strict=True))
    table.index(keys, "to stage", "transition")
    if ends := [name for i, name in enumerate(stages) if i not in set(to) & set(origin)]:
        warn(
            f"{table.grid.name}: no row leads both into and out of {listed(ends)}. Check the "
            "spelling, or confirm it by a row from that stage to itself with rate 0."
        )
    roles = [role for role in ("rate", "fertility") if role in table.columns]
    found, survival = Demography(stages, patches, [], []), defaultdict[tuple, float](float)
    values = table.numbers(roles, decimal)
    for i, (key, rate) in enumerate(zip(keys, values["rate"], strict=True)):
        found.survivors.append((*key, rate))
        if "fertility" in roles:
            found.births.append((*key, values["fertility"][i]))
            if rate > 1:
                raise table.place(i, "rate").error(above_one(rate))
            survival[out_of := (key[0], origin[i])] += rate
            if survival[out_of] > 1 + SUM_TOLERANCE:
                raise table.place(i, "rate").error(
                    f"the rates out of {stages[origin[i]]!r:.40} sum to more than 1. Correct "
                    "them, or move births to fertility."
                )
    return found


def by_age(table: Tidy, given: SimpleNamespace) -> Demography:
    """Read one row per age and patch, with the rates of a Leslie matrix or of a life table.

    `given` holds the arguments of `read_model`.
    """
    last_age, census = given.last_age, given.census
    ages, patches = order_ages(table, given.ages), order_patches(table)
    rows = _rows_by_age(table, ages, patches)
    stays = last_age == "open" or (last_age is None and ends_open(ages))
    alive = next(role for role in ("survival", "lx", "qx") if role in table.columns)
    roles: list[str] = [
        role for role in ("fertility", "mx", alive, "stasis") if role in table.columns
    ]
    if not stays and alive != "lx":  # The last age then needs no survival.
        # Fill in that nobody survives. A Percentage is not divided by 100 again, whatever the
        # heading says.
        nobody = Percentage(1.0 if alive == "qx" else 0.0)
        for i in rows[-1]:
            if is_missing(table.place(i, alive).cell):
                table.rows[i].put(table.columns[alive], nobody)
    values = table.numbers(roles, given.decimal)
    F = values[roles[0]][rows]
    S = _survival(table, alive, values[alive][rows], rows, stays, last_age, ages[-1])
    if "mx" in roles or census:
        if (problem := _not_a_life_table(roles, ages, census)) or not census:
            raise ModelError(f"{table.grid.name}: {problem}")
        with located(f"{table.grid.name}:"):
            F, S = life_table_rates(F, qx=1 - S, census=census)
        ages = ages[len(ages) - len(F) :]
    found = Demography(ages, patches, [], [])
    for a, p in product(range(len(ages)), range(len(patches))):
        found.births.append((p, 0, a, F[a, p]))
        found.survivors.append((p, min(a + 1, len(ages) - 1), a, S[a, p]))
        if "stasis" in roles:
            if (stasis := values["stasis"][rows[a, p]]) + S[a, p] > 1 + SUM_TOLERANCE:
                raise table.place(rows[a, p], "stasis").error(
                    "with survival to the next class, this exceeds 1. Correct one."
                )
            found.survivors.append((p, a, a, stasis))
    return found


def _not_a_life_table(roles: list[str], ages: list[str], census: Census | None) -> str:
    """Say what a table that has a column mx, or was given a census, lacks."""
    if "mx" not in roles:
        return (
            "a column of fertility counts offspring at the next census already, and takes no "
            'census. If it holds mx, say so with columns={"mx": ...}.'
        )
    if not starts_at_birth(ages):
        return (
            f"a life table starts at age 0, not at {ages[0]!r:.40}. Add the younger ages, with "
            "their survival and an mx of 0."
        )
    if "stasis" in roles:
        return "a life table has no stasis. Give fertility in place of mx, and no census."
    needed = 'a life table needs census="pre-breeding" or census="post-breeding"'
    return "" if census else f"{needed}, to say when the population is counted."


def _rows_by_age(table: Tidy, ages: list[str], patches: list[str]) -> Indices:
    """Return the row of each age in each patch."""
    age, patch = table.positions("age", ages, age_key), table.positions("patch", patches)
    where = "patch" if "patch" in table.columns else "age"
    rows = table.index(list(zip(age, patch, strict=True)), where, "age and patch")
    if len(rows) < len(ages) * len(patches):
        # The patch with the fewest rows is the likeliest to be misspelt.
        p = Counter(patch).most_common()[-1][0]
        a = next(a for a in range(len(ages)) if (a, p) not in rows)
        raise table.place(patch.index(p), "patch").error(
            f"{patches[p]!r:.40} has no row for age {ages[a]!r:.40}. Give every age in every "
            "patch, with rates of 0 where it does not live, and check the spelling."
        )
    return np.array([[rows[a, p] for p in range(len(patches))] for a in range(len(ages))])


def _survival(
    table: Tidy,
    role: str,
    values: Array,
    rows: Indices,
    stays: bool,
    last_age: str | None,
    last: str,
) -> Array:
    """Return the chance of reaching the next age, or of staying in an open last one."""
    if role == "lx":
        if stays:
            raise table.place(rows[-1, 0], role).error(
                f"lx does not say how many survive within {last!r:.40}. Give a column qx in its "
                'place, or pass last_age="closed" if they leave the model.'
            )
        with located(f"{table.grid.name}:"):
            return survival_from_lx(values)
    limit = np.ones_like(values)
    limit[-2:] = OPEN_CLASS_LIMIT if stays and role == "survival" else 1
    if (i := first((values > limit).ravel())) is not None:
        named = {"lx": table.heading(role)}
        counts = f"If these count who lives to each age, pass columns={named}."
        falling = role == "survival" and (np.diff(values, axis=0) <= 0).all()
        problem = above_one(values.flat[i], counts if falling else "")
        raise table.place(rows.item(i), role).error(problem)
    survival = values if role == "survival" else 1 - values
    if not stays and last_age is None and (p := first(survival[-1] > 0)) is not None:
        raise table.place(rows[-1, p], role).error(
            f"{survival[-1, p]:g} of the last age, {last!r:.40}, survive, but there is no next "
            'age. Pass last_age="open" if they stay in it, or last_age="closed" if they leave '
            "the model."
        )
    survival[-1] *= stays
    return survival


def above_one(value: float, other: str = "") -> str:
    """Say what is wrong with a probability above 1, given what else it could be."""
    percent = " If they are percentages, write a % sign after each." if value <= 100 else ""
    return f"{value:g} is above 1, but it is a probability. {other}".strip() + percent
