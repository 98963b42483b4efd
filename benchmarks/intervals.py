"""How often the leaderboard's 95% intervals hold the truth, on planted voters who differ.

Usage: python benchmarks/intervals.py [--cases WORD ...] [--share 1.0]

A leaderboard rests on the comparisons and not on the fitted attributes, so the fits are the
shortest there are, and both models must give the same rows.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from planted_voters import Population
from reporting import markdown

from bamlearn import BayesianAttributeModel, ConsensusAttributeModel, Profile

TASTES = ("normal", "blocs", "attributes")
MODELS = {
    "Bayesian": BayesianAttributeModel(2, n_chains=1, max_iter=1),
    "consensus": ConsensusAttributeModel(0),
}
Sampler = Callable[[Population, np.random.Generator], Profile]


@dataclass(frozen=True)
class Case:
    """A way to ask voters about `n_alternatives`, tried on `n_runs` populations of each taste."""

    name: str
    n_alternatives: int
    n_runs: int
    sample: Sampler


def pairs(n_voters: int, each: int, exposure: np.ndarray | None = None) -> Sampler:
    return lambda voters, rng: voters.comparisons(np.full(n_voters, each), rng, exposure)


def ballots(n_voters: int, length: int) -> Sampler:
    return lambda voters, rng: voters.ballots(n_voters, length, rng)


def unequal(voters: Population, rng: np.random.Generator) -> Profile:
    """Ask as a crowd answers: most voters compare a few pairs, and a few compare hundreds."""
    sizes = np.ceil(rng.lognormal(2.5, 1.7, 120)).astype(int).clip(1, 1000)
    return voters.comparisons(sizes, rng)


_BY_FAME = 1 / np.arange(1, 11)
CASES = [
    Case("60 voters, 20 pairs each", 8, 30, pairs(60, 20)),
    Case("100 whole rankings", 8, 30, ballots(100, 8)),
    Case("3 whole rankings", 8, 30, ballots(3, 8)),
    Case("5 voters, 60 pairs each", 8, 30, pairs(5, 60)),
    Case("120 voters, 1 to 1,000 pairs each", 59, 5, unequal),
    Case(
        "2,000 voters, some alternatives ten times as often",
        10,
        15,
        pairs(2000, 4, _BY_FAME / _BY_FAME.sum()),
    ),
    Case("30,000 counted ballots of 3", 6, 25, ballots(30_000, 3)),
    Case("30,000 voters, 3 pairs each", 40, 2, pairs(30_000, 3)),
    Case("500 voters, 40 pairs each", 1000, 1, pairs(500, 40)),
]


def measure(case: Case, tastes: str, run: int) -> dict[str, Any]:
    """Return for each model whether each interval covers, and the intervals' mean width."""
    rng = np.random.default_rng([CASES.index(case), TASTES.index(tastes), run])
    voters = Population.draw(case.n_alternatives, tastes, rng)
    profile, truth = case.sample(voters, rng), voters.truth()
    found: dict[str, Any] = {}
    for name, model in MODELS.items():
        board = model.fit(profile).leaderboard()
        found[name] = [row.low <= truth[row.alternative] <= row.high for row in board]
        found["width"] = [row.high - row.low for row in board]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=[""], help="words in the cases' names")
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of runs")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for case in (case for case in CASES if any(word in case.name for word in args.cases)):
        runs = range(max(1, round(args.share * case.n_runs)))
        found = [measure(case, tastes, run) for tastes in TASTES for run in runs]
        pooled = {key: np.concatenate([one[key] for one in found]) for key in found[0]}
        shares = [f"{pooled[name].mean():.1%}" for name in MODELS]
        sizes = [f"{case.n_alternatives:,}", f"{len(pooled['width']):,}"]
        rows.append([case.name, *sizes, *shares, f"{pooled['width'].mean():.3f}"])
    print(markdown(["case", "alternatives", "intervals", *MODELS, "mean width"], rows))


if __name__ == "__main__":
    main()
