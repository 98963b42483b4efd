"""Ways to ask simulated voters: each form of ballot, balanced or not, weighted or clustered."""

from dataclasses import dataclass, replace

import numpy as np

from bamlearn import Profile
from bamlearn._core.arrays import offsets_of
from bamlearn._core.orders import Context, Orders

FORMS = ("pairs", "choices", "rankings", "partial rankings", "top-k", "pick-k", "ratings")
_STARS = [-1.0, 0.0, 1.0, 2.0]


@dataclass(frozen=True)
class Survey:
    """A design. Every answer is a draw of the voter's utilities plus Gumbel noise.

    A voter answers `n_tasks` pairs or choices, and one ballot of any other form. `k` is the size
    of a choice or of a partial ranking of random alternatives, or how many of all the
    alternatives are listed ("top-k") or picked. Ratings are one to five stars.

    If `unbalanced`, a few voters answer most tasks, a few prompts get most votes, and some
    alternatives are shown five times as often as others. If `weighted`, voters have log-normal
    survey weights. With `n_prompts`, each task is on a prompt that suits some alternatives, by a
    standard deviation of `prompt_spread`. With a `side` in log-odds, the first shown gains that
    much, and is mostly the lower number.
    """

    form: str = "pairs"
    n_voters: int = 100
    n_tasks: int = 12
    k: int = 3
    unbalanced: bool = False
    weighted: bool = False
    n_prompts: int = 0
    prompt_spread: float = 1.0
    side: float = 0.0

    def _shown(self, n: int, m: int, rng: np.random.Generator) -> np.ndarray:
        """Return the alternatives of each of `n` tasks, in the order shown."""
        size = {"pairs": 2, "choices": self.k, "partial rankings": self.k}.get(self.form, m)
        fame = rng.permutation(np.geomspace(1, 5 if self.unbalanced else 1, m))
        shown = np.argsort(rng.exponential(size=(n, m)) / fame, axis=1)[:, :size]
        is_sorted = rng.random((n, 1)) < (0.8 if self.side else 0)
        return np.where(is_sorted, np.sort(shown), rng.permuted(shown, axis=1))

    def _levels(self, felt: np.ndarray) -> np.ndarray:
        """Return the tier of each place of each answer, given what was felt, best first."""
        place = np.broadcast_to(np.arange(felt.shape[1]), felt.shape)
        if self.form == "ratings":
            return len(_STARS) - np.digitize(felt, _STARS)
        return 1 * (place >= self.k) if self.form == "pick-k" else place

    def ask(
        self, utilities: np.ndarray, rng: np.random.Generator, weights: np.ndarray | None = None
    ) -> Profile:
        """Ask voters whose log-odds `utilities` are one row for all, or a row each."""
        n, m = self.n_voters, utilities.shape[-1]
        sizes = np.full(n, self.n_tasks if self.form in ("pairs", "choices") else 1)
        if self.unbalanced and sizes[0] > 1:
            sizes = np.ceil(sizes * rng.lognormal(-0.72, 1.2, n)).astype(int)
        if weights is None:
            weights = rng.lognormal(0, 0.7, n) if self.weighted else np.ones(n)
        voter = np.repeat(np.arange(n), sizes)
        shown = self._shown(len(voter), m, rng)
        felt = np.broadcast_to(utilities, (n, m))[voter[:, None], shown]
        felt = felt + rng.gumbel(size=shown.shape) + self.side * (np.arange(shown.shape[1]) == 0)
        prompt = rng.integers(max(1, self.n_prompts), size=len(voter))
        if self.n_prompts and self.unbalanced:
            prompt = (self.n_prompts + 1) ** rng.random(len(voter)) - 1
            prompt = prompt.astype(np.int64)
        if self.n_prompts:
            felt += rng.normal(0, self.prompt_spread, (self.n_prompts, m))[prompt[:, None], shown]

        position = np.argsort(-felt, axis=1)[:, : self.k if self.form == "top-k" else None]
        levels = self._levels(np.take_along_axis(felt, position, axis=1))
        task = np.arange(len(voter))
        if self.form == "choices":
            task = np.repeat(task, self.k - 1)
            position = np.column_stack([position[task, 0], np.sort(position[:, 1:]).ravel()])
            levels = levels[task, :2]
        context = Context(
            choice=task if self.form == "choices" else None,
            prompt=prompt[task] if self.n_prompts else None,
            position=position.ravel() if self.form in ("pairs", "choices") else None,
            rating=5.0 - levels.ravel() if self.form == "ratings" else None,
        )
        orders = Orders(
            alternatives=tuple(range(m)),
            voters=tuple(range(n)),
            counts=np.ones(n, dtype=np.int64),
            owner=voter[task],
            weight=weights[voter[task]],
            offsets=offsets_of(np.full(len(task), position.shape[1])),
            items=shown[task[:, None], position].ravel(),
            levels=(levels - levels[:, :1]).ravel(),
        )
        return Profile(replace(orders, context=context))


#: The designs that every kind of finding is tried on, as far as they apply to it.
SURVEYS = {
    "balanced pairs": Survey(),
    "unbalanced pairs": Survey(unbalanced=True),
    "weighted pairs": Survey(weighted=True),
    "pairs on 13 prompts": Survey(n_prompts=13),
    "pairs with a favoured side": Survey(side=0.7),
    "choices of one from 3": Survey("choices", n_tasks=8),
    "rankings": Survey("rankings"),
    "partial rankings": Survey("partial rankings", n_voters=200, unbalanced=True),
    "top-3 ballots": Survey("top-k", n_voters=200),
    "pick-2 ballots": Survey("pick-k", n_voters=200, k=2),
    "ratings": Survey("ratings"),
}
