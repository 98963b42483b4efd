"""Fit FasterRisk for fidelity.py, in an environment of its own: it needs NumPy below 2.

Usage: python benchmarks/fidelity_fasterrisk.py PAIRS.npz POINTS.npy
"""

import sys

import numpy as np
from fasterrisk.fasterrisk import RiskScoreOptimizer


def main() -> None:
    given = np.load(sys.argv[1])
    most = int(given["max_points"])
    optimizer = RiskScoreOptimizer(given["X"], given["y"], int(given["n_terms"]), lb=-most, ub=most)
    optimizer.optimize()
    np.save(sys.argv[2], optimizer.get_models(0)[2])


if __name__ == "__main__":
    main()
