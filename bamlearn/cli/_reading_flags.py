"""The flags that say how to read a file. Nothing heavy is imported, so that --help is quick."""

import argparse

KINDS = ("preflib", "comparisons", "ranks", "ratings", "choices", "rankings")
TEXT_OPTIONS = ("encoding", "delimiter", "decimal", "header")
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
    "task": "the choice task",
    "chosen": "1 for a chosen option",
}
TABLE_OPTIONS = (
    *COLUMN_OPTIONS,
    *("voters", "outcomes", "counts", "columns", "prefix", "best", "unranked"),
)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _outcomes(text: str) -> dict[str, str]:
    pairs = [name.rpartition("=") for name in _names(text)]
    if not all(sign for _, sign, _ in pairs):
        raise argparse.ArgumentTypeError("expected VALUE=MEANING pairs, as in 1=a,-1=b,0=tie")
    return {value.strip(): meaning.strip() for value, _, meaning in pairs}


def _unranked(text: str) -> list[float]:
    try:
        return [] if text.casefold() == "none" else [float(name) for name in _names(text)]
    except ValueError:
        raise argparse.ArgumentTypeError("expected numbers, as in 0,-99, or none") from None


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
    return group


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    """Add every flag that turns a file into preferences."""
    add = add_container_flags(parser).add_argument
    add("--kind", choices=KINDS, help="what the file holds")
    add("--labels", choices=["names", "numbers"], default="names", help="of PrefLib's alternatives")
    add("--voters", choices=["one", "each"], help="with no voter column: who the rows are")
    add("--outcomes", metavar="MAP", type=_outcomes, help="such as 1=a,-1=b,0=tie,9=skip")
    add("--counts", metavar="COLUMNS", type=_names, help="wins of a,[ties,]wins of b")
    add("--columns", metavar="COLUMNS", type=_names, help="the alternatives of a wide table")
    add("--prefix", metavar="TEXT", help="what the names of those columns start with")
    add("--best", choices=["low", "high"], help="which numbers are best")
    add("--unranked", metavar="NUMBER", type=_unranked, help="what stands for not ranked, or none")
    for name, meaning in COLUMN_OPTIONS.items():
        add(f"--{name}", metavar="COLUMN", help=meaning)
