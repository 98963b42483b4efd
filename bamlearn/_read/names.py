"""The usual names of columns, best first. Case, spaces and punctuation do not matter."""

from typing import Any

from bamlearn._core.cells import simplified, words_of

Pairs = tuple[tuple[str, str], ...]


def _with_ids(*names: str) -> tuple[str, ...]:
    return tuple(name + suffix for name in names for suffix in ("", "_id", "_name"))


def _paired(stems: tuple[str, ...], *patterns: tuple[str, str]) -> Pairs:
    """Put each stem into each pair of patterns, as "team" into ("home_{}", "away_{}")."""
    return tuple((a.format(stem), b.format(stem)) for stem in stems for a, b in patterns)


VOTER = _with_ids(
    *("voter", "user", "judge", "worker", "rater", "respondent", "subject", "participant"),
    *("annotator", "assessor", "person", "customer", "reviewer"),
    *("evaluator", "labeler", "labeller", "panelist", "panellist", "resp", "individual"),
    *("completed_by",),
)
#: These name the voter only where nothing else does, and their values bear it out.
PLAIN_ID = ("id", "name", "")
ROW_ID = (
    *(*PLAIN_ID, "response_id", "ballot_id", "cast_vote_record", "cvr_number", "cvr_id"),
    *("record_id", "ballot", "ballot_number", "submission_id", "case_id", "Unnamed: 0"),
    "rownames",
)
#: Likewise in a table with several rows a voter.
GROUP_ID = ("qid", "query_id", "query", "id", "ballot_id", "cvr_id", "record_id", "response_id")
#: Likewise where each voter may have made one choice.
CASE_ID = ("case", "case_id", "idcase", "obs", "obs_id", "chid")
ALTERNATIVE = _with_ids("alternative", "item", "option", "candidate", "product", "movie", "alt")
#: These name the alternative only beside a column of ranks, ratings or choices.
MORE_ALTERNATIVES = _with_ids(
    *("doc", "document", "model", "system", "player", "driver", "athlete", "competitor", "team"),
    *("book", "song", "title", "brand", "sample", "stimulus", "concept", "mode", "label"),
    *("corpus", "statement", "comment", "rider", "runner"),
)

_AB = (("{}_a", "{}_b"), ("{}1", "{}2"))
_HOME_AWAY = (
    *(("home_{}", "away_{}"), ("{}_home", "{}_away"), ("home_{}", "visitor_{}")),
    *(("home_{}", "visiting_{}"), ("home_{}", "road_{}")),
)
_MORE_AB = (("left_{}", "right_{}"), ("{}_left", "{}_right"), ("a_{}", "b_{}"), ("{}0", "{}1"))
_THINGS = ("item", "alternative", "option", "player", "team", "model", "object", "field")
_MORE_THINGS = (
    *("system", "candidate", "generator", "competitor", "fighter", "product", "stimulus", "stim"),
    *("sample", "image", "response", "answer", "output", "completion", "text", "name", "id"),
)
SIDES: Pairs = (
    ("a", "b"),
    ("left", "right"),
    *_paired(_THINGS, *_AB),
    ("home", "away"),
    ("first", "second"),
    *_paired(("", "team", "team_name", "club", "name", "team_id"), *_HOME_AWAY),
    ("home_neutral", "visitor_neutral"),
    ("white", "black"),
    *_paired(_THINGS, ("{}_a_name", "{}_b_name"), ("{}1_name", "{}2_name")),
    *_paired(_THINGS, ("{}_a_id", "{}_b_id"), ("{}1_id", "{}2_id"), *_MORE_AB),
    *_paired(_MORE_THINGS, *_AB, *_MORE_AB),
    ("team", "opponent"),
    ("player", "opponent"),
)
WINNER = ("winner", "preferred", "better", "chosen")
LOSER = ("loser", "worse", "rejected")
WINNER_LOSER: Pairs = (
    *((winner, loser) for winner in WINNER for loser in LOSER),
    *_paired(
        ("name", *_THINGS, *_MORE_THINGS, "team_id"),
        *(("winner_{}", "loser_{}"), ("winning_{}", "losing_{}"), ("{}_winner", "{}_loser")),
        *(("chosen_{}", "rejected_{}"), ("{}_chosen", "{}_rejected"), ("w_{}", "l_{}")),
        ("preferred_{}", "non_preferred_{}"),
    ),
    ("preferred", "dispreferred"),
    ("accepted", "rejected"),
)
OUTCOME = (
    *("outcome", "winner", "result", "y", "preference", "preferred", "choice", "label"),
    *("ftr", "chosen", "selected", "vote", "verdict", "judgment", "judgement", "decision"),
    *("better", "better_response_id", "winner_name", "winner_id", "winning_team", "winner_model"),
    *("human_preference", "overall_preference", "a_wins", "a_won", "home_win", "labels", "pick"),
)
#: These may hold the answer in any layout, and are never passed over lightly.
ANSWER = frozenset(
    map(simplified, (*OUTCOME, "response", "answer", "resp", "depvar", "chose", "won"))
)
WIN_COUNTS: Pairs = (
    *_paired(("win", "wins"), ("{}1", "{}2")),
    *_paired(("win", "wins", "votes", "winner_model", "winner"), ("{}_a", "{}_b")),
    *_paired(("wins", "votes"), ("a_{}", "b_{}"), ("left_{}", "right_{}"), ("home_{}", "away_{}")),
    ("votes1", "votes2"),
    ("wins", "losses"),
)
TIE_COUNTS = ("tie", "ties", "draws", "draw", "winner_tie")
#: What a side's result in a match is called, with the side's name before or after it.
SCORE_WORDS = ("score", "goals", "goal", "points", "pts", "runs")
SCORES: Pairs = (("fthg", "ftag"), ("hg", "ag"), ("score_ft_home", "score_ft_away"))
BOTH_SCORES = ("score", "ft", "full_time", "final_score")
PROMPT = ("prompt", "question", "instruction", "query", "input", "prompt_text", "question_text")
PROMPT_ID = ("prompt_id", "question_id", "query_id", "qid", "task_id", "task", "hit_id")

RANK = ("rank", "ranking", "position", "place", "vote_rank", "finish")
RATING = ("rating", "score", "stars", "grade", "points", "relevance", "value", "vote")
CHOSEN = ("chosen", "choice", "selected", "picked")
AVAILABLE = ("av", "avail", "available", "availability", "isavailable", "offered")
BEST = ("best", "best_item", "most", "best_choice", "most_important", "most_preferred")
WORST = ("worst", "worst_item", "least", "worst_choice", "least_important", "least_preferred")
TASK = _with_ids(
    *("task", "choice_set", "set", "question", "trial", "situation", "round"),
    *("block", "scenario", "contest", "race", "chid", "ques", "prompt", "query", "qid"),
)
WEIGHT = ("weight", "sample_weight", "count", "frequency", "freq")
#: In a table of ballots these say how many people cast each.
BALLOT_COUNT = (*WEIGHT, "votes", "ballots", "voters", "num_votes", "tally", "n")

_KNOWN = {
    simplified(name)
    for names in (VOTER, ALTERNATIVE, LOSER, OUTCOME, RANK, RATING, *SIDES)
    for name in names
} - {"white", "black", "text", "name"}


def side_marks(a: Any, b: Any) -> tuple[str, str] | None:
    """Return the one word in which two names differ, as "home" and "away"."""
    first, second = words_of(a), words_of(b)
    differing = [words for words in zip(first, second) if words[0] != words[1]]
    return differing[0] if len(first) == len(second) and len(differing) == 1 else None


def is_known(name: Any) -> bool:
    """Tell whether a name is that of a role, and so is likely to stand in a header."""
    return len(simple := simplified(name)) > 1 and simple in _KNOWN
