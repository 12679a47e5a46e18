"""What the heading of a column says: its role in the model, and any qualifier.

A qualifier is harmless only if it is known to be. Any other is named to the user, and so is every
column that goes unused. The lists here are therefore short, and need never be complete.
"""

import re
from collections.abc import Iterable, Mapping, Sequence

from ..checks import check_choice
from ..errors import ModelError
from .grid import Row, as_cell, as_name

#: Each role, and the other headings that stand for it when its own is absent.
ROLES = {
    "age": ("ages", "age class", "age group", "ageclass", "agegroup", "x"),
    "stage": (),
    "patch": ("site", "region", "reach", "habitat", "location"),
    "fertility": ("fecundity", "fertility rate"),
    "survival": ("survival rate", "survival probability", "px"),
    "stasis": (),
    "lx": ("survivorship", "(lx)"),
    "qx": ("(qx)",),
    "mx": ("(mx)",),
    "from stage": (),
    "to stage": (),
    "from": ("origin", "from patch"),
    "to": ("destination", "to patch"),
    "rate": ("probability", "migration rate"),
    "count": (),
}
#: What tells a role from those that can stand in its place, for a message.
MEANINGS = {
    "fertility": "offspring that are alive one step later",
    "mx": 'births on reaching each age, with census="pre-breeding" or "post-breeding"',
    "survival": "the probability of reaching the next age",
    "lx": "how many, or what share, live to each age",
    "qx": "the probability of dying before the next age",
    "rate": "a probability",
    "count": "a number of individuals",
}
#: The words that may stand before each symbol of a life table, as in "Survivors (lx)".
_SYMBOL_WORDS = {
    "l": r"(number |proportion )?(surviv\w+|alive)",
    "q": r"mortality( rate)?|(probability of )?(death|dying)",
    "m": r"fecundity|fertility|maternity",
}
_HEADING = re.compile(r"(.*?) ?([(\[].*|%|percent)?")
PERCENT = re.compile(r"(in )?(%|per ?cent(age)?)( (?=per [a-z]+$)|$)")
LOGARITHM = re.compile(r"\b(log|ln)")
SCALED = re.compile(r"%|‰|(per|/|x|×|\*) ?\d|\b10+\b|cent|mille|hundred|thousand|million")
#: A scale in running text, such as a title.
PER_MANY = re.compile(r"(?<![a-z])per ?(\d|cent|mille|hundred|thousand)|‰", re.IGNORECASE)
HARMLESS = re.compile(
    r"|mean|proportion|probability|fraction|px|per (individual|capita|female|step)"
)
_UNCERTAINTY = re.compile(
    r"(.+ )?(s ?[ed]|(\d+ ?% ?)?ci|var(iance)?|std ?(err|dev)?)|s[ed] .+"
)
_NOTES = re.compile(r"(note|remark|comment|source|reference)s?")


def split_heading(heading: str) -> tuple[str, str]:
    """Separate a heading such as "Survival (%)" into a name and a qualifier."""
    text = re.sub("[_.]", " ", heading.casefold()).strip("# ")
    # Life tables write l(x) for lx, or put it in brackets after a word.
    if symbol := re.fullmatch(r"([lqm]) ?\(?x\)?|(.*?) ?\(([lqm]) ?\(?x\)?\)", text):
        alone, words, letter = symbol.groups("")
        if re.fullmatch(_SYMBOL_WORDS[alone or letter], words):
            words = ""
        if not words and re.search(r"\bL ?\(?x", heading):
            words = "a capital L, as for person-years"
        return f"{alone}x" if alone else f"({letter}x)", words
    match = _HEADING.fullmatch(text)
    return (match[1], (match[2] or "").strip("()[] ")) if match else (heading, "")


def is_remark(heading: str) -> bool:
    """Tell whether a column holds notes, or the uncertainty of another."""
    name, qualifier = split_heading(heading)
    uncertainty = _UNCERTAINTY.fullmatch(name) or _UNCERTAINTY.fullmatch(qualifier)
    return bool(uncertainty or _NOTES.fullmatch(name))


class Naming:
    """The user's own headings for the roles, and the headings to ignore."""

    def __init__(
        self, columns: Mapping[str, str | Sequence[str]] | None, ignore: Iterable[str]
    ) -> None:
        if not isinstance(columns, Mapping | None):
            raise ModelError('columns must be a dict, such as {"patch": "Land"}.')
        self.named = {role: _keys(headings) for role, headings in (columns or {}).items()}
        self.ignored = _keys(ignore)
        for role in self.named:
            check_choice(role, "Each key of columns", ROLES)

    def vouches_for(self, heading: str) -> bool:
        """Tell whether the user gave this very heading a role."""
        return any(heading.casefold() in keys for keys in self.named.values())

    def has_cohort(self, header: Row) -> bool:
        """Tell whether a table follows a cohort from birth, so that its births are likely mx."""
        return bool(self.places(header, "lx") or self.places(header, "qx"))

    def places(self, header: Row, role: str) -> list[int]:
        """Return the columns that have the best claim to a role."""
        headings = {j: as_name(header.at(j)) for j in header.filled()}
        own = self.named.get(role, ())
        if named := [j for j, heading in headings.items() if heading.casefold() in own]:
            return named
        claims = {}
        for j, heading in headings.items():
            name, qualifier = split_heading(heading)
            has_other_role = name != role and self.vouches_for(heading)
            taken = has_other_role or heading.casefold() in self.ignored
            if name in (role, *ROLES[role]) and not taken and not is_remark(heading):
                claims[j] = name != role, not HARMLESS.fullmatch(PERCENT.sub("", qualifier))
        return [j for j, claim in claims.items() if claim == min(claims.values())]


def _keys(headings: object) -> set[str]:
    if isinstance(headings, str) or not isinstance(headings, Iterable):
        headings = [headings]
    return {as_name(as_cell(heading)).casefold() for heading in headings}
