"""The flags of ``bamlearn explain``. Nothing heavy is imported, so that --help is quick."""

import argparse

from bamlearn.cli._reading_flags import _names, add_reading_flags


def add_score_flags(parser: argparse.ArgumentParser, required: bool = False) -> None:
    """Add the flags that say how to explain a table with a column of scores."""
    add = parser.add_argument_group("explaining a column of scores").add_argument
    about = "the ranker's scores, higher being better; repeat it to compare rankers"
    add("--score", metavar="COLUMN", action="append", required=required, help=about)
    add("--lower-is-better", action="store_true", help="as for ranks")
    add(
        "--group",
        metavar="COLUMN",
        help="compare only within these (default: qid, if there is one)",
    )
    add(
        "--name", metavar="COLUMN", help="what the items are called (default: an ID or name column)"
    )
    add("--ignore", metavar="COLUMNS", type=_names, default=[], help="that are no features")
    add("--categorical", metavar="COLUMNS", type=_names, default=[], help="whose numbers are codes")
    add("--terms", metavar="N", type=int, default=10, help="the most terms (default: 10)")
    add("--max-points", metavar="N", type=int, default=9, help="of one term (default: 9)")
    add("--no-interactions", action="store_true", help="join no conditions by 'and' or 'or'")


def add_explain_flags(parser: argparse.ArgumentParser) -> None:
    """Add every flag of the command but FILE and --json."""
    add_score_flags(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="MODEL", help="save the scorecard as JSON")
    add("--plot", metavar="IMAGE", help="draw the card to a .png, .svg or .pdf file")
    add("--time-limit", metavar="S", type=float, help="seconds for each card (default: 30)")
    add("--seed", metavar="N", type=int, default=0, help="of the random numbers (default: 0)")
    add_reading_flags(parser)
