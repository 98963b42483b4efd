"""The flags of ``bamlearn report``. Nothing heavy is imported, so that --help is quick."""

import argparse

from bamlearn.cli._explain_flags import add_score_flags
from bamlearn.cli._reading_flags import add_reading_flags


def add_controls_flag(parser: argparse.ArgumentParser) -> None:
    """Add the flag for ``leaderboard(controls=...)``."""
    parser.add_argument(
        "--controls",
        metavar="NAMES",
        type=lambda text: [name.strip() for name in text.split(",")],
        action="extend",
        help="paired columns or measures of text to hold equal in a second leaderboard, "
        "as in price,length; or style (the default for texts)",
    )


def add_report_flags(parser: argparse.ArgumentParser) -> None:
    """Add FILE and every flag of the command."""
    add = parser.add_argument
    what = "preferences, a table with --score, or a saved model; - is standard input"
    add("file", metavar="FILE", help=what)
    add("-o", "--output", metavar="PAGE", required=True, help="the HTML file to write")
    add("--title", metavar="TEXT", help="of the page (default: from the name of FILE)")
    add("--time-limit", metavar="S", type=float, default=60.0, help="for it all (default: 60)")
    add("--model", metavar="MODEL", help="a saved model of the preferences in FILE, to report on")
    add("--attributes", metavar="K", type=int, help="of the consensus model (default: as it finds)")
    add("--item-features", metavar="FILE", help="a table with a row an alternative")
    add("--voter-features", metavar="FILE", help="a table with a row a voter")
    add_controls_flag(parser)
    add("--no-picker", action="store_true", help="show no single voter and no judged text")
    add("--seed", metavar="N", type=int, default=0, help="of the random numbers (default: 0)")
    add("--jobs", metavar="N", type=int, help="cores to use; -1 is all (default: 1)")
    add("-v", "--verbose", action="store_true", help="show progress (the default on a terminal)")
    add("-q", "--quiet", action="store_true", help="show no progress")
    add_score_flags(parser, required=False)
    add_reading_flags(parser)
