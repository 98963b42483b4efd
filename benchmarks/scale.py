"""Time and memory on large inputs, at full size and at a tenth.

Usage: python benchmarks/scale.py [CASE ...]

Each case runs in a process of its own, after a small run that compiles the kernels.
"""

import argparse
import multiprocessing
import warnings
from collections.abc import Callable

import numpy as np
from reporting import markdown, peak_megabytes, timed
from scipy.optimize import Bounds, LinearConstraint, milp

from bamlearn import BAMWithHas, BayesianAttributeModel, Profile, solve
from bamlearn.datasets import make_comparisons, make_rankings

SAMPLE = 300


def known_has(share: float) -> tuple[str, float, str]:
    n = round(100_000 * share)
    data = make_rankings(n, 200, 16, length=6, random_state=0)
    fitted, seconds = timed(lambda: BAMWithHas(data.has).fit(data.rankings))
    assert fitted.optimal_ and not fitted.violations_

    def highs(ranking: list[int]) -> float:
        rows = LinearConstraint(-np.diff(data.has[ranking].astype(int), axis=0), lb=1)
        return milp(np.ones(16), constraints=rows, integrality=1, bounds=Bounds(0, 1)).fun

    sample = data.rankings[:SAMPLE]
    sizes, theirs = timed(lambda: [highs(r) if len(r) > 1 else 0 for r in sample])
    assert np.allclose(sizes, fitted.cares_[:SAMPLE].sum(axis=1))
    note = f"{theirs / len(sample) * n / seconds:.0f} times as fast as one HiGHS call a voter"
    return f"`BAMWithHas`: {n:,} rankings of 6, 200 alternatives, 16 attributes", seconds, note


def bayesian(share: float) -> tuple[str, float, str]:
    n, rows = round(20_000 * share), round(1_000_000 * share)
    data = make_comparisons(n, 500, 12, n_comparisons=rows + 10_000, noise=0.1, random_state=0)
    model = BayesianAttributeModel(random_state=0)
    _, seconds = timed(lambda: model.fit(data.X[:rows], data.y[:rows]))
    note = f"held-out accuracy {model.score(data.X[rows:], data.y[rows:]):.3f}, with 10% noise"
    title = f"`BayesianAttributeModel`: {rows:,} comparisons, {n:,} voters, 500 alternatives"
    return title, seconds, note


def two_attributes(share: float) -> tuple[str, float, str]:
    n, rng = round(1_000_000 * share), np.random.default_rng(0)
    # Alternative a has the attributes of the two lowest bits of a.
    kinds = [(3, 1, 0), (3, 2, 0), (1, 2), (2, 1), (3, 0), (1, 0)]
    bases, picks = 4 * rng.integers(n // 40, size=(n, 3)), rng.integers(len(kinds), size=n)
    rankings = [[b + x for b, x in zip(base, kinds[i])] for base, i in zip(bases.tolist(), picks)]
    profile = Profile.from_rankings(rankings)
    result, seconds = timed(lambda: solve(profile, 2))
    return f"`solve(profile, 2)`: {n:,} voters", seconds, f"{result.status}, by {result.solver}"


def two_voters(share: float) -> tuple[str, float, str]:
    m, rng = round(1_000_000 * share), np.random.default_rng(0)
    profile = Profile.from_rankings([rng.permutation(m), rng.permutation(m)])
    result, seconds = timed(lambda: solve(profile))
    note = f"{result.status}, {result.n_attributes:,} attributes"
    return f"`solve(profile)`: two voters, {m:,} alternatives", seconds, note


CASES: dict[str, Callable[[float], tuple[str, float, str]]] = {
    case.__name__: case for case in (known_has, bayesian, two_attributes, two_voters)
}


def run(name: str, share: float) -> list[str]:
    warnings.simplefilter("ignore")
    CASES[name](0.002)
    title, seconds, note = CASES[name](share)
    return [title, f"{seconds:.2f}", str(peak_megabytes()), note]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    runs = [(name, share) for name in parser.parse_args().cases for share in (0.1, 1)]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        print(markdown(["case", "seconds", "peak MB", "result"], pool.starmap(run, runs, 1)))


if __name__ == "__main__":
    main()
