"""The flags that say how to read a file. Nothing heavy is imported, so that --help is quick."""

import argparse

KINDS = (
    *("comparisons", "ranks", "ratings", "choices", "rankings", "matrix"),
    *("preflib", "blt", "letor"),
)
TEXT_OPTIONS = ("encoding", "delimiter", "decimal", "header", "sheet", "member")
#: The flags that name one column, and what it holds.
COLUMN_OPTIONS = {
    "voter": "who expresses the preference",
    "a": "the first alternative of a comparison",
    "b": "the second",
    "outcome": "which of the two is preferred",
    "winner": "the preferred alternative, in place of --a, --b and --outcome",
    "loser": "the other one",
    "weight": "how much each row counts",
    "alternative": "the alternative in a long table; for choices, also several columns: A,B,C",
    "rank": "the rank in a long table",
    "rating": "the rating in a long table",
    "task": "the task, within which alone alternatives are compared",
    "chosen": "1 for a chosen option; in a wide table, which one it is",
    "worst": "the same for the worst option of a best-worst task",
}
TABLE_OPTIONS = (
    *COLUMN_OPTIONS,
    *(
        "voters",
        "outcomes",
        "counts",
        "scores",
        "columns",
        "prefix",
        "question",
        "best",
        "unranked",
        "unlisted",
    ),
)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _outcomes(text: str) -> dict[str, str]:
    pairs = [name.rpartition("=") for name in _names(text)]
    if not all(sign for _, sign, _ in pairs):
        raise argparse.ArgumentTypeError("expected VALUE=MEANING pairs, as in 1=a,-1=b,0=tie")
    return {value.strip(): meaning.strip() for value, _, meaning in pairs}


def _unranked(text: str) -> list[str]:
    return [] if text == "none" else _names(text)


def _delimiter(text: str) -> str:
    return text.replace("\\t", "\t")


def add_container_flags(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    """Add the flags that turn a file into a table, which a table of features needs too."""
    group = parser.add_argument_group("reading FILE", "Needed only where detection fails.")
    add = group.add_argument
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--delimiter", metavar="CHAR", type=_delimiter, help="\\t is a tab")
    add("--decimal", metavar="CHAR", help="the decimal mark")
    switch = argparse.BooleanOptionalAction
    add("--header", action=switch, help="without one, columns are 0, 1, ...")
    add("--sheet", metavar="NAME", help="of a workbook that has several")
    add("--member", metavar="NAME", help="of a zip archive, or a JSON object, that has several")
    return group


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    """Add every flag that turns a file into preferences."""
    add = add_container_flags(parser).add_argument
    add("--kind", choices=KINDS, metavar="KIND", help=f"one of {', '.join(KINDS)}")
    add("--labels", choices=["names", "numbers"], default="names", help="in PrefLib and BLT")
    add("--voters", choices=["one", "each"], help="with no voter column: who the rows are")
    add("--outcomes", metavar="MAP", type=_outcomes, help="such as 1=a,-1=b,0=tie,9=skip")
    add("--counts", metavar="COLUMNS", type=_names, help="wins of a,[ties,]wins of b")
    add("--scores", metavar="COLUMNS", type=_names, help="a's score,b's score; or one of 2-1")
    add("--question", metavar="NAME", help="of several: its number, or a part of its name")
    add("--columns", metavar="COLUMNS", type=_names, help="the alternatives of a wide table")
    add("--prefix", metavar="TEXT", help="what the names of those columns start with")
    add("--best", choices=["low", "high"], help="which numbers are best")
    add("--unranked", metavar="VALUES", type=_unranked, help="what stands for not ranked, or none")
    add("--unlisted", choices=["ignore", "last"], help="last ties what a ballot omits at its end")
    for name, meaning in COLUMN_OPTIONS.items():
        add(f"--{name}", metavar="COLUMN", help=meaning)
    for name in ("task", "weight"):
        about = f"take no column for the {name}, whatever its name"
        add(f"--no-{name}", dest=name, action="store_const", const=False, help=about)
