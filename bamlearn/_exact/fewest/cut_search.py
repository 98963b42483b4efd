"""Small models for a few large classes, by descents on cuts at ever better sizes."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import count

import numpy as np
from scipy.special import gammaln

from bamlearn._core.arrays import Array
from bamlearn._core.stacks import Stacks
from bamlearn._exact.bounds.lemmas import peak
from bamlearn._exact.fewest.aim import Aim
from bamlearn._exact.fewest.cut_descent import CutDescent, Cuts
from bamlearn._exact.fewest.method import Part
from bamlearn._exact.fewest.pieces import Piecewise
from bamlearn.model import Model

_STREAM = 21

#: With longer steps, in nanoseconds, a descent would not end within the default time limit.
_MAX_STEP_WORK = 4e7
#: The first descents get this much work, within these numbers of steps.
_FIRST_WORK = 2e9
_FEWEST_STEPS = 400
_MOST_STEPS = 1000
#: The rounded model is checked at this interval, from this progress on.
_CHECK_STEPS = 20
_FIRST_CHECK = 0.5
#: A descent goes on past its end until this share of its length has not brought the
#: failing voters down to the second share.
_PATIENCE = 0.4
_GAIN = 0.75
#: A later descent starts from the last one's state, at this progress.
_REHEATED = 0.3
#: A model takes about this many bits for each bit of the preferences.
_BITS_A_BIT = 2
#: The share of the attributes to give up after a success, and after one before the end.
_SHRINKAGE = 0.07
_EASY_SHRINKAGE = 0.15


def _first_guess(part: Part) -> int:
    """Estimate the size of a model from the ways to deal each voter's alternatives to levels."""
    said = part.preferences
    height = said.levels()[0]
    classes = np.unique(said.voter * (height.max() + 1) + height, return_counts=True)[1]
    nats = gammaln(np.bincount(said.voter) + 1).sum() - gammaln(classes + 1).sum()
    return int(_BITS_A_BIT * nats / np.log(2) / (part.n_voters + part.n_alternatives)) + 1


def _step_work(part: Part, k: int) -> float:
    """Estimate the nanoseconds of a step: the scores, the forces, and the moves."""
    n, m = part.n_voters, part.n_alternatives
    n_cuts = len(part.tiers.tier_starts) - n if part.tiers else len(part.preferences.voter)
    return 40_000 + n * m * (0.025 * k + 1) + n_cuts * (0.7 * m + 40) + (n + m) * (4 * k + 40)


class CutSearch(Piecewise):
    """Search for ever smaller models without writing out the pairs between classes."""

    def __init__(self, part: Part) -> None:
        super().__init__(part, "cut_search")

    @staticmethod
    def applies(part: Part) -> bool:
        """Tell whether its steps are short enough."""
        return _step_work(part, _first_guess(part)) <= _MAX_STEP_WORK

    @cached_property
    def _tops(self) -> Array:
        """The length of each voter's longest chain."""
        said = self.part.preferences
        return peak(said.levels()[0], said.voter, said.n_voters)

    def _keep(self, model: Model, failing: Array) -> None:
        """Give each failing voter a private stack instead, and keep the model if it is best."""
        if model.n_attributes + self._tops[failing].sum() >= self._best:
            return
        said = self.part.preferences
        height = said.levels()[0]
        levels = np.zeros((said.n_alternatives, len(failing)), dtype=np.int32)
        own = np.isin(said.voter, failing)
        levels[said.alternative[own], np.searchsorted(failing, said.voter[own])] = height[own]
        private = np.arange(said.n_voters)[:, None] == failing
        cares = np.hstack([model.cares & ~private.any(axis=1, keepdims=True), private])
        stacks = Stacks.tight(np.hstack([model.has, levels]), cares)
        self._finding = replace(self._finding, model=Model._of(stacks))

    def _descend(
        self, descent: CutDescent, cuts: Cuts, start: float, n_steps: int
    ) -> Generator[float, None, float | None]:
        """Return the progress at which the rounded model explained everyone, or None."""
        fewest, last_gain = np.inf, n_steps
        for done in count(1):
            progress = start + (1 - start) * done / n_steps
            descent.step(progress)
            yield _step_work(self.part, descent.k)
            if done % _CHECK_STEPS or progress < _FIRST_CHECK:
                continue
            model = descent.rounded
            failing = cuts.failing_voters(model)
            descent.favour(failing)
            self._keep(model, failing)
            if len(failing) < _GAIN * fewest:
                fewest, last_gain = len(failing), max(done, n_steps)
            if not fewest or done - last_gain > _PATIENCE * n_steps:
                break
        return None if fewest else progress

    def _search(self) -> Iterator[float]:
        part, cuts = self.part, Cuts.of(self.part.preferences)
        aim, start = Aim(_first_guess(part)), 0.0
        rng = self._budget.rng(_STREAM, part.number)
        descent = CutDescent(cuts, part.n_voters, 1, rng)
        while not descent.compile(self._budget):
            yield 0
        while _step_work(part, k := aim.size(self._standing, self._best)) <= 2 * _MAX_STEP_WORK:
            descent.resize(k)
            n_steps = np.clip(_FIRST_WORK / _step_work(part, k), _FEWEST_STEPS, _MOST_STEPS)
            progress = yield from self._descend(descent, cuts, start, int(n_steps * aim.length))
            if progress is None:
                aim.note_failure(k, self._standing, self._best)
            else:
                aim.note_success(k, _EASY_SHRINKAGE if progress < 0.9 else _SHRINKAGE)
            start = _REHEATED
