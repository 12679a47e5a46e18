"""Renumber the book after a change: ``python tools/numbering.py``.

Numbers are typed, since JupyterLab counts nothing. To add or move a chapter, a result, an equation
or an exercise, give it any number that is not in use, and run this. It counts them all in the order
of ``_toc.yml``, and rewrites every reference. Then run ``make refresh``.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import nbformat

ROOT = Path(__file__).parent.parent
RESULT = "Theorem|Lemma|Proposition|Corollary|Definition"
#: Each count, and the pattern that finds the kind and the number of its items.
COUNTS = (
    rf"\{{admonition\}} ({RESULT}) (\d+\.\d+)",
    r"\\(tag)\{(\d+\.\d+)\}",
    r"\{admonition\} (Exercise) (\d+\.\d+)",
)
_AND = r"(?:,\s|,?\sand\s|,?\sor\s|\sto\s|–)"
_YEAR = "(?:1995|1999|2000|2001|2008)"
#: What comes before a paper's own numbers, as in "2000, §4.2 and Lemma 4.1".
_PAPER = (
    rf"\b{_YEAR}(?:\)|'s)?,?\s(?:(?:§|(?:{RESULT})\s)[\d.]+{_AND})?(?:[Ee]quations?\s)?"
    r"|\b(?:paper's|review's|[Ii]ts)\s(?:own\s)?(?:definition\s|equation\s)?"
)
#: A reference to one item or several. A paper's own follows its year, or stands before "of" it.
REFERENCE = re.compile(
    rf"(?P<paper>{_PAPER})?"
    rf"(?:(?P<kind>{RESULT}|Corollarie|Exercise)s?\s\d+\.\d+(?:{_AND}\d+\.\d+)*"
    rf"|(?P<chapter>[Cc]hapter)s?(?:\s|&nbsp;)\d+(?:{_AND}\d+)*(?![.\d]\d)"
    rf"|(?<![\w\\}}\])])\(\d+\.\d+\)(?:{_AND}\(\d+\.\d+\))*|\\tag\{{\d+\.\d+\}})"
)
#: What a reference points to: a kind, such as "Lemma", "tag" or "chapter", and a number.
Label = tuple[str, str]


def chapters() -> list[Path]:
    """Return the notebooks in the order of the contents."""
    pages = re.findall(r"file: (chapters/\S+)", (ROOT / "_toc.yml").read_text("utf-8"))
    return [ROOT / f"{page}.ipynb" for page in pages]


def pages() -> list[Path]:
    """Return every file that refers to the book's numbers. The rest cite only the papers'."""
    texts = [ROOT / "index.md", *ROOT.glob("docs/**/*.md")]
    texts = [
        path for path in texts if path.stem not in ("adding-a-chapter", "errata", "results")
    ]
    return [*chapters(), *sorted(ROOT.glob("instructor/*.ipynb")), *texts]


def places() -> Iterator[tuple[Label, str]]:
    """Yield each label that the book defines, and the number that its place gives it."""
    for n, path in enumerate(chapters(), 1):
        text = "\n".join(cell.source for cell in nbformat.read(path, 4).cells)
        yield ("chapter", re.match(r"# (\d+)", text)[1]), str(n)
        for pattern in COUNTS:
            for i, label in enumerate(re.findall(pattern, text), 1):
                yield label, f"{n}.{i}"


def rewrite(text: str, number: Callable[[Label], str]) -> str:
    """Put each number that refers to the book through a function."""

    def reference(match: re.Match[str]) -> str:
        if match["paper"] or re.match(
            rf" (of|in) (the )?({_YEAR}|paper|review)", text[match.end() :]
        ):
            return match[0]
        kind = (
            "chapter" if match["chapter"] else (match["kind"] or "tag").replace("rie", "ry")
        )
        return re.sub(r"\d+(?:\.\d+)?", lambda n: number((kind, n[0])), match[0])

    return REFERENCE.sub(reference, text)


def main() -> None:
    """Rewrite every page, and name any reference that points to nothing."""
    new = dict(places())
    files = {path.stem: n for n, path in enumerate(chapters(), 1)}
    for path in pages():

        def number(label: Label, path: Path = path) -> str:
            if label not in new:
                print(f"{path.name}: there is no {' '.join(label)}")
            return new.get(label, label[1])

        def renumbered(text: str) -> str:
            text = re.sub(
                r"\A# (\d+)\.",
                lambda m: f"# {new['chapter', m[1]]}.",
                rewrite(text, number),
            )
            link = r"\[((?:[Cc]hapter(?:\s|&nbsp;))?)\d+(\]\((?:[./]*chapters/)?([\w-]+)\.ipynb)"
            return re.sub(link, lambda m: f"[{m[1]}{files[m[3]]}{m[2]}", text)

        if path.suffix == ".md":
            path.write_text(renumbered(path.read_text("utf-8")), "utf-8")
            continue
        notebook = nbformat.read(path, 4)
        for cell in notebook.cells:
            cell.source = renumbered(cell.source)
        nbformat.write(notebook, path)


if __name__ == "__main__":
    main()
