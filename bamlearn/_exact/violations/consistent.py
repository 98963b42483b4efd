"""Giving up the least weight of each voter's comparisons so that the rest has no cycle.

Each knot, a strongly connected set of one voter's alternatives, is a feedback arc set problem
of its own. An order by net wins answers at once, packing cycles usually gives a proof, and
an integer program over the cycles found so far settles the rest.
"""

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from scipy import sparse

from bamlearn._core.arrays import Array, net_wins, offsets_of, run_starts
from bamlearn._core.budget import Budget
from bamlearn._core.constraints import Constraints
from bamlearn._core.graph import Graph, shortest_path
from bamlearn._core.weights import approximate
from bamlearn._exact.engines.exact_program import minimise_exactly
from bamlearn._exact.outcome import doubled

#: A larger knot gets no integer program under a limit, as none would end in time.
_MAX_PROGRAM_ROWS = 3000
#: Most programs only show cycles that are missing, so many are solved before the nodes double.
_CUTS_A_ROUND = 25
_FIRST_NODES = 50


@dataclass
class _Knot:
    """The rows of one knot, most doubtful first, and the best set to drop so far."""

    rows: Array
    winner: list[int]
    loser: list[int]
    gap: list[int]
    weight: Array
    dropped: list[int]
    floor: int = 0
    cycles: list[list[int]] = field(default_factory=list)
    #: Whether the last program's answer broke every cycle, and not only the known ones.
    cycles_suffice: bool = False

    @property
    def proven(self) -> bool:
        return int(self.weight[self.dropped].sum()) <= self.floor

    def _arcs(self, without: set[int]) -> dict[int, set[tuple[int, int]]]:
        arcs: dict[int, set[tuple[int, int]]] = {a: set() for a in self.winner}
        for i, (a, b) in enumerate(zip(self.winner, self.loser)):
            if i not in without:
                arcs[a].add((b, i))
        return arcs

    def _break_cycles(self, dropped: list[int], budget: Budget) -> int | None:
        """Extend `dropped` until no cycle is left, and return the weight of the cycles packed.

        Each cycle takes its lightest row's weight off all its rows; a row at zero is dropped.
        """
        arcs, left, packed = self._arcs(set(dropped)), self.weight.copy(), 0
        left[dropped] = 0
        for i, (a, b) in enumerate(zip(self.winner, self.loser)):
            while self.gap[i] and left[i] > 0 and (path := shortest_path(arcs, b, a)) is not None:
                cycle = [i, *path]
                self.cycles.append(cycle)
                least = left[cycle].min()
                packed += int(least)
                left[cycle] -= least
                for j in cycle:
                    if left[j] <= 0:
                        arcs[self.winner[j]].remove((self.loser[j], j))
                        dropped.append(j)
            if budget.expired:
                return None
        needed = []
        for i in sorted(dropped, key=lambda i: (-self.weight[i], -i)):
            if self._closes_cycle(arcs, i):
                needed.append(i)
            else:
                arcs[self.winner[i]].add((self.loser[i], i))
            if budget.expired:
                return None
        if self.weight[needed].sum() < self.weight[self.dropped].sum():
            self.dropped = needed
        return packed

    def _closes_cycle(self, arcs: dict[int, set[tuple[int, int]]], row: int) -> bool:
        """Tell whether a way back from the row's loser would make a cycle with a strict row."""
        seen = {(self.loser[row], self.gap[row])}
        stack = list(seen)
        while stack and (self.winner[row], 1) not in seen:
            node, strict = stack.pop()
            new = {(after, strict | self.gap[i]) for after, i in arcs[node]} - seen
            seen |= new
            stack += new
        return (self.winner[row], 1) in seen

    def pack(self, budget: Budget) -> None:
        """Find a good set and a lower bound in one pass."""
        self.floor = self._break_cycles([], budget) or 0

    def cut(self, n_nodes: int, budget: Budget) -> None:
        """Hit the known cycles at least cost, then look for the cycles that this misses."""
        entries = np.concatenate(self.cycles)
        shape = (len(self.cycles), len(self.rows))
        starts = offsets_of([len(cycle) for cycle in self.cycles])
        matrix = sparse.csr_array((np.ones(len(entries)), entries, starts), shape)
        roughly = not self.cycles_suffice
        answer = minimise_exactly(
            self.weight, matrix, np.ones(shape[0]), 1, budget, n_nodes, roughly
        )
        if answer.values is not None:
            self.floor = max(self.floor, answer.floor)
            self._break_cycles(np.flatnonzero(answer.values).tolist(), budget)
            self.cycles_suffice = len(self.cycles) == shape[0]


def consistent_subset(
    constraints: Constraints, budget: Budget
) -> tuple[Constraints, Fraction, bool]:
    """Return the rows kept, a lower bound on the weight to give up, and whether it is met."""
    c = constraints.in_whole_units().merge_repeats()
    graph = Graph.of(c)
    looped = np.flatnonzero(graph.looped)
    upper, lower, strict = graph.upper, graph.lower, approximate(c.weight) * c.gap
    own = net_wins(len(graph.rank), upper[looped], lower[looped], strict[looped])
    common = net_wins(c.n_alternatives, c.winner, c.loser, strict)
    place = np.argsort(np.lexsort((common[graph.alternative], own)))
    drop = np.zeros(len(c), dtype=bool)
    drop[looped] = place[upper[looped]] < place[lower[looped]]
    # Of equally light sets, prefer to drop what the other voters would not have said.
    agreement, knot_of = common[c.winner] - common[c.loser], graph.rank[upper]
    looped = looped[np.lexsort((agreement[looped], knot_of[looped]))]
    groups = np.split(looped, np.flatnonzero(run_starts(knot_of[looped]))[1:])
    knots = []
    for rows in groups:
        if budget.expired:
            break
        winner, loser, gap = (column[rows].tolist() for column in (c.winner, c.loser, c.gap))
        dropped = np.flatnonzero(drop[rows]).tolist()
        knots.append(_Knot(rows, winner, loser, gap, c.weight[rows], dropped))
        knots[-1].pack(budget)
    hard = [k for k in knots if budget.unlimited or len(k.rows) <= _MAX_PROGRAM_ROWS]
    for index in budget.rounds():
        for _ in range(_CUTS_A_ROUND):
            hard = [knot for knot in hard if not knot.proven]
            for knot in hard:
                if not budget.expired:
                    knot.cut(doubled(_FIRST_NODES, index), budget)
        if not hard:
            break
    for knot in knots:
        drop[knot.rows] = False
        drop[knot.rows[knot.dropped]] = True
    # A tie that has lost one of its two rows is given up whole.
    pair = np.minimum(upper, lower) * len(graph.rank) + np.maximum(upper, lower)
    drop |= (c.gap == 0) & np.isin(pair, pair[drop & (c.gap == 0)])
    proven = len(knots) == len(groups) and all(knot.proven for knot in knots)
    return c.take(~drop).unweighted(), c.unit * sum(knot.floor for knot in knots), proven
