"""The linear relaxation of the pattern program, as a lower bound with an integer certificate.

An attribute's pattern is the set of alternatives that have it. The relaxation buys x[H]
attributes of pattern H, of which voter v cares about y[H, v] <= x[H]. Its dual puts a weight
on each row, and any weights prove ``k >= sum(weight * gap) / max over H of value(H)``, where
a pattern's value is what it earns from the voters whom it helps.

The dual is maximised by the augmented Lagrangian method, with patterns generated as needed.
"""

import math

import numpy as np
from scipy.optimize import Bounds, minimize

from bamlearn._core.arrays import Array, bit_rows, net_wins
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn.bounds._certificate import Certificate

#: Patterns are enumerated, here and in `verify`, so more alternatives need a subset.
MAX_ALTERNATIVES = 16

_NEW_PATTERNS = 512
_POOL = 1000
_MAX_VOTERS = 400
_TRUST = 0.3
_INNER_STEPS = 50
_MAX_PENALTY = 2e4
_SCALE = 2**20


class _OutOfTime(Exception):
    pass


def pattern_values(net: Array, n_free: int) -> Array:
    """Return the value of every pattern of the first `n_free` alternatives.

    `net` holds each voter's net weight on each alternative. If it has further columns, every
    pattern includes the first of them. Integers in, exact integers out.
    """
    net = net[net.any(axis=1)]
    n_low = min(n_free, 8)
    base = net[:, n_free] if net.shape[1] > n_free else 0
    low = bit_rows(np.arange(2**n_low), n_low) @ net[:, :n_low].T + base
    high = bit_rows(np.arange(2 ** (n_free - n_low)), n_free - n_low) @ net[:, n_low:n_free].T
    return np.concatenate([np.maximum(low + row, 0).sum(axis=1) for row in high])


class PatternRelaxation:
    """The relaxation of one profile, improved a step at a time.

    With `subset`, the constraints come from `restrict` and `subset` names their alternatives.
    """

    def __init__(self, constraints: Constraints, subset: Array | None = None) -> None:
        self.constraints = constraints
        self.n_free = constraints.n_alternatives if subset is None else len(subset)
        self.names = [*(range(self.n_free) if subset is None else subset.tolist()), None, None]
        self.voters = np.arange(constraints.n_voters)
        self.weight = np.ones(len(constraints))
        self.values = pattern_values(self._net(self.weight), self.n_free)
        self.weight /= self.values.max()
        self.codes = np.zeros(0, dtype=np.int64)
        self.x, self.y = np.zeros(0), np.zeros((0, constraints.n_voters))
        self.penalty = 10.0
        self.best = 0.0
        self.certificate = Certificate()
        self.finished = False
        self._n_steps = self._settled = 0

    def _net(self, weight: Array) -> Array:
        c = self.constraints
        row, size = c.voter * c.n_alternatives, c.n_voters * c.n_alternatives
        net = net_wins(size, row + c.winner, row + c.loser, weight)
        return net.reshape(c.n_voters, c.n_alternatives)

    def _keep_patterns(self, kept: Array) -> None:
        self.codes, self.x, self.y = self.codes[kept], self.x[kept], self.y[kept]

    def _add_patterns(self) -> None:
        best = np.argsort(-self.values, kind="stable")[:_NEW_PATTERNS]
        new = np.setdiff1d(best, self.codes)
        self.codes = np.concatenate([self.codes, new])
        self.x, self.y = np.pad(self.x, (0, len(new))), np.pad(self.y, ((0, len(new)), (0, 0)))

    def _drop_easy_voters(self) -> None:
        """Any voters give a valid bound, so keep those who carry the weight."""
        c = self.constraints
        n_kept = max(_MAX_VOTERS, c.n_voters * 2 // 3)
        mass = np.bincount(c.voter, self.weight * c.gap, c.n_voters)
        kept = np.sort(np.argsort(-mass, kind="stable")[:n_kept])
        self.weight = self.weight[np.isin(c.voter, kept)]
        self.constraints = c.of_voters(kept)
        self.voters, self.y = self.voters[kept], self.y[:, kept]

    def _project(self, patterns: Array, scaled: Array) -> tuple[Array, Array, Array]:
        """Take the proximal step onto 0 <= y <= x; return the patterns in use, x and y."""
        wanted = np.maximum(self.y + patterns @ self._net(scaled).T, 0)
        offset = self.x - self.penalty
        used = np.flatnonzero(wanted.sum(axis=1) + offset > 0)
        wanted, offset, x = wanted[used], offset[used], np.zeros(len(used))
        while True:
            capped = wanted > x[:, None]
            following = (np.einsum("ij,ij->i", wanted, capped) + offset) / (1 + capped.sum(axis=1))
            if (following <= x + 1e-9).all():
                return used, x, np.minimum(wanted, x[:, None])
            x = np.maximum(x, following)

    def _maximise(self, patterns: Array, budget: Budget) -> Array:
        c = self.constraints

        def objective(scaled: Array) -> tuple[float, Array]:
            if budget.expired:
                raise _OutOfTime
            used, x, y = self._project(patterns, scaled)
            scores = y.T @ patterns[used]
            slack = scores[c.voter, c.winner] - scores[c.voter, c.loser] - c.gap
            return ((y * y).sum() + x @ x) / 2 - scaled @ c.gap, slack

        start = self.weight * self.penalty
        # Without every pattern in the pool, an unbounded step would exploit the missing ones.
        radius = _TRUST * start.max() if len(self.values) > _NEW_PATTERNS else np.inf
        box = Bounds(np.maximum(0, start - radius), start + radius)
        options = {"maxiter": _INNER_STEPS, "ftol": 0, "gtol": 1e-5}
        return minimize(
            objective, start, jac=True, method="L-BFGS-B", bounds=box, options=options
        ).x

    def _certify(self) -> None:
        c = self.constraints
        whole = np.rint(self.weight / self.weight.max() * _SCALE).astype(np.int64)
        most = int(pattern_values(self._net(whole).astype(np.int64), self.n_free).max())
        bound = -(-int(whole @ c.gap) // most) if most else 0
        rows = tuple(
            (int(self.voters[v]), self.names[a], self.names[b], gap, weight)
            for (v, a, b, gap), weight in zip(c.rows(), whole.tolist())
            if weight
        )
        found = Certificate("pattern", bound, "pattern_bound", rows)
        self.certificate = self.certificate._or_better(found)

    def step(self, budget: Budget) -> Certificate:
        """Do one outer iteration, and return the best certificate so far."""
        self._add_patterns()
        width = self.constraints.n_alternatives
        patterns = bit_rows(self.codes + 2**self.n_free, width).astype(np.float64)
        try:
            scaled = self._maximise(patterns, budget)
        except _OutOfTime:
            return self.certificate
        used, x, y = self._project(patterns, scaled)
        self.x[:], self.y[:] = 0, 0
        self.x[used], self.y[used] = x, y
        self.weight = scaled / self.penalty
        self.values = pattern_values(self._net(self.weight), self.n_free)
        priced = self.values.max() <= self.values[self.codes].max() * 1.02
        value = float(self.weight @ self.constraints.gap / max(self.values.max(), 1e-12))
        if math.ceil(value - 1e-6) > self.certificate.bound:
            self._certify()
        self.best = max(self.best, value)
        self._keep_patterns(
            np.lexsort((-self.values[self.codes], self.x == 0))[: max(_POOL, len(used))]
        )
        self._n_steps += 1
        if self.constraints.n_voters > _MAX_VOTERS:
            self._drop_easy_voters()
        elif priced:
            self.penalty = min(self.penalty * 1.4, _MAX_PENALTY)
        # The primal estimate approaches the relaxation's value, which no weights can pass.
        close = priced and self.best * 0.99 < x.sum() < self.certificate.bound + 0.01
        self._settled = self._settled + 1 if close else 0
        self.finished = self._settled >= 4 or self._n_steps >= 80
        return self.certificate
