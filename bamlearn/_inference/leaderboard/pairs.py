"""The old place of `n_people`, which is now in `votes`."""

from bamlearn._inference.leaderboard.votes import n_people, parts_of

__all__ = ["n_people", "parts_of"]
