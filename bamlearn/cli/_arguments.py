"""The commands and their flags."""

import argparse
import re
from typing import Any, NoReturn

import bamlearn
from bamlearn.cli._evaluate import run_evaluate
from bamlearn.cli._files import COLUMN_OPTIONS, TABLE_OPTIONS, TEXT_OPTIONS
from bamlearn.cli._fit import run_fit, run_verify
from bamlearn.cli._predict import run_predict
from bamlearn.exceptions import InputError
from bamlearn.io._read import KINDS
from bamlearn.solvers._dispatch import SOLVERS

_STATUSES = (
    "Exit status: 0 done; 1 rejected by verify, or no model under --violations raise; "
    "2 bad input; 130 interrupted."
)
_KEYWORDS = "|".join((*TABLE_OPTIONS, *TEXT_OPTIONS, "kind", "labels", "solver", "violations"))
_KEYWORD = re.compile(
    rf"(?<![\w'-])({_KEYWORDS})=(?!=)('[^']*'|True|False|\{{1: [^}}]*\}}|\[\.\.\.\])?"
)
_RENAMED = {
    "n_attributes": "--attributes",
    "time_limit": "--time-limit",
    "max_iter": "--max-iter",
    "n_jobs": "--jobs",
    "random_state": "--seed",
    "; see violations_": "",
}


def as_flags(message: str) -> str:
    """Reword the library's advice on keywords as advice on flags."""

    def flag(match: re.Match[str]) -> str:
        name, value = match[1], match[2] or ""
        if name == "header":
            return "--no-header" if value == "False" else "--header"
        value = re.sub(r"[{}' ]", "", value.replace(":", "=")) if name == "outcomes" else value
        value = "A,B,C" if value == "[...]" else value
        value = value[1:-1] if re.fullmatch(r"'[\w-]+'", value) else value
        return f"--{name} {value}".strip()

    for name, flag_name in _RENAMED.items():
        message = message.replace(name, flag_name)
    return _KEYWORD.sub(flag, message)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _outcomes(text: str) -> dict[str, str]:
    pairs = [name.rpartition("=") for name in _names(text)]
    if not all(sign for _, sign, _ in pairs):
        raise argparse.ArgumentTypeError("expected VALUE=MEANING pairs, as in 1=a,-1=b,0=tie")
    return {value.strip(): meaning.strip() for value, _, meaning in pairs}


def _add_file(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument("file", metavar="FILE", help=what)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add = parser.add_argument_group(
        "reading FILE", "Needed only where detection fails."
    ).add_argument
    add("--kind", choices=["preflib", *KINDS], help="what the file holds")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add(
        "--delimiter",
        metavar="CHAR",
        type=lambda text: text.replace("\\t", "\t"),
        help="\\t is a tab",
    )
    add("--decimal", metavar="CHAR", help="the decimal mark")
    add(
        "--header", action=argparse.BooleanOptionalAction, help="without one, columns are 0, 1, ..."
    )
    add("--labels", choices=["names", "numbers"], default="names", help="of PrefLib's alternatives")
    add("--voters", choices=["one", "each"], help="with no voter column: who the rows are")
    add("--outcomes", metavar="MAP", type=_outcomes, help="such as 1=a,-1=b,0=tie,9=skip")
    add("--counts", metavar="COLUMNS", type=_names, help="wins of a,[ties,]wins of b")
    add("--columns", metavar="COLUMNS", type=_names, help="the alternatives of a wide table")
    add("--prefix", metavar="TEXT", help="what the names of those columns start with")
    add("--best", choices=["low", "high"], help="which numbers are best")
    add("--unranked", metavar="NUMBER", type=float, help="what stands for not ranked")
    for name, meaning in COLUMN_OPTIONS.items():
        add(f"--{name}", metavar="COLUMN", help=meaning)


def _add_search(parser: argparse.ArgumentParser, time_limit: float | None, on_time: str) -> None:
    add = parser.add_argument
    add("--attributes", metavar="K", type=int, help="allow at most K (default: find the fewest)")
    add("--time-limit", metavar="S", type=float, default=time_limit, help=on_time)
    add("--seed", metavar="N", type=int, default=0, help="of the random numbers (default: 0)")
    add("--jobs", metavar="N", type=int, help="cores to use; -1 is all (default: 1)")
    add("-v", "--verbose", action="store_true", help="show progress (the default on a terminal)")
    add("-q", "--quiet", action="store_true", help="show no progress")


def _add_fit(fit: argparse.ArgumentParser) -> None:
    _add_search(fit, None, "seconds to search; inf runs to a proof (default: 30)")
    known = fit.add_mutually_exclusive_group().add_argument
    known("--has", metavar="FILE", help="CSV of alternatives, with a 0/1 column for each attribute")
    known("--cares", metavar="FILE", help="the same for voters")
    add = fit.add_argument
    add("-o", "--output", metavar="MODEL", help="save the model as JSON, also after Ctrl-C")
    add("--plot", metavar="IMAGE", help="draw has and cares to a .png, .svg or .pdf file")
    add("--bayesian", action="store_true", help="average over many models, for prediction")
    add("--solver", choices=SOLVERS, metavar="NAME", help=f"one of {', '.join(SOLVERS)}")
    add("--violations", choices=["minimize", "raise"], help="if no model explains everything")
    add("--ties", choices=["ignore", "equal"], help="whether a tie demands equal scores")
    add("--max-iter", metavar="N", type=int, help="the most rounds, whatever the clock says")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser; the result of parsing has the command's function as `run`."""
    about = "Explain and predict preferences with few Boolean attributes."
    parser = _Parser(prog="bamlearn", description=about, epilog=_STATUSES)
    parser.add_argument("--version", action="version", version=f"bamlearn {bamlearn.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Any, about: str, what: str, example: str) -> Any:
        saved = name in ("predict", "verify")
        sub = commands.add_parser(
            name,
            help=about,
            description=f"{about.capitalize()}.",
            usage=f"bamlearn {name} {'MODEL ' * saved}FILE [options]",
            epilog=f"Example: bamlearn {name} {example}",
        )
        sub.set_defaults(run=run)
        if saved:
            sub.add_argument("model", metavar="MODEL", help="written by 'bamlearn fit --output'")
        _add_file(sub, what)
        return sub

    preferences = "a PrefLib file, or a CSV or TSV of comparisons, ranks, ratings or choices"
    about = "find a model with the fewest attributes, and say what is proven"
    _add_fit(command("fit", run_fit, about, preferences, "votes.soc --output model.json"))
    questions = "a CSV of voter,a,b; of any other preferences, every pair is predicted"
    command("predict", run_predict, "predict comparisons", questions, "model.json pairs.csv")
    about = "recheck a saved model and its lower bound"
    command("verify", run_verify, about, "what it was fitted on", "model.json votes.soc")
    about = "cross-validate both estimators beside a baseline"
    evaluate = command("evaluate", run_evaluate, about, preferences, "votes.soc --folds 3")
    _add_search(evaluate, 5.0, "seconds for each fit of the exact estimator (default: 5)")
    evaluate.add_argument("--folds", metavar="N", type=int, default=5, help="(default: 5)")
    splits = ["comparisons", "entries", "voters"]
    evaluate.add_argument("--split", choices=splits, default=splits[0], help="what is held out")
    return parser
