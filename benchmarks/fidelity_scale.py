"""The time and memory of `explain_ranker` on 100,000 items, and on a tenth of that.

Usage: python benchmarks/fidelity_scale.py

Each size runs in a process of its own, whose peak memory includes the table and the ranker.
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from lightgbm import LGBMRanker
from reporting import markdown, peak_megabytes, timed

from bamlearn import explain_ranker

GROUP_SIZE, N_FEATURES, N_REAL = 20, 100, 8
RANKER_ITEMS = 4_000


def measure(n_items: int) -> tuple[float, int, float, int]:
    """Return the seconds, megabytes, held-out fidelity and number of noise features named."""
    rng = np.random.default_rng(0)
    items = pd.DataFrame(rng.normal(size=(n_items, N_FEATURES))).add_prefix("f")
    seen = items[:RANKER_ITEMS]
    merit = seen.iloc[:, :N_REAL] @ 0.7 ** np.arange(N_REAL) + rng.normal(0, 0.3, len(seen))
    ranker = LGBMRanker(n_estimators=40, n_jobs=1, verbose=-1)
    ranker.fit(
        seen, pd.qcut(merit, 5, labels=False), group=[GROUP_SIZE] * (len(seen) // GROUP_SIZE)
    )
    groups = np.arange(n_items) // GROUP_SIZE
    found, seconds = timed(lambda: explain_ranker(ranker, items, groups=groups))
    seconds += timed(lambda: str(found))[1]
    card = found.scorecard
    n_noise = np.count_nonzero(card.feature_importances_[N_REAL:])
    return seconds, peak_megabytes(), card.fidelity_, n_noise


def main() -> None:
    rows, times = [], []
    for n_items in (10_000, 100_000):
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as fresh:
            seconds, megabytes, fidelity, n_noise = fresh.submit(measure, n_items).result()
        size = f"{n_items:,} items, {n_items // GROUP_SIZE:,} groups, {N_FEATURES} features"
        rows.append([size, f"{seconds:.1f}", megabytes, f"{fidelity:.3f}", n_noise])
        times.append(seconds)
    print(markdown(["LGBMRanker on", "seconds", "peak MB", "fidelity", "noise features"], rows))
    print(f"\nTen times the items take {times[1] / times[0]:.1f} times as long.")


if __name__ == "__main__":
    main()
