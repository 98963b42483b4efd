import html
import re

import numpy as np
import pytest

from bamlearn import ConsensusAttributeModel, Profile, explain_ranker, report

SCRIPT, BRACES = "</script><script>alert(1)</script>", "{{ x }}"
IMAGE = '<img src="https://example.invalid/x.png"> & $x$ Zo\u00eb'
ALTERNATIVES = [SCRIPT, BRACES, IMAGE, "tea", "soda", "milk"]


def text_of(markup):
    return " ".join(html.unescape(re.sub("<.*?>", " ", re.sub("</?strong>", "", markup))).split())


@pytest.fixture
def written(tmp_path):
    """Return the text of each section of a page, and of its header."""

    def written(subject, preferences=None, **options):
        page = report(subject, tmp_path / "page.html", preferences, **options).read_text()
        sections = r'<(?:section id="|(?=header))([\w-]+)"?>(.*?)</(?:sec|header)'
        return {id: text_of(markup) for id, markup in re.findall(sections, page, re.S)}

    return written


@pytest.fixture(scope="session")
def profile():
    """Sixty voters who agree but for two planted attributes. Labels look like markup."""
    rng = np.random.default_rng(0)
    worth = 4 * np.array([[0, 1, 0, 1, 0, 0], [0, 0, 1, 0, 1, 0]])
    rankings = {}
    for voter in [SCRIPT, BRACES, *(f"v{n}" for n in range(58))]:
        scores = [5, 2, 1.5, 1, 0.5, 0] + (rng.random(2) < 0.4) @ worth + rng.normal(0, 0.7, 6)
        ranked = rng.permutation(6)[: rng.integers(4, 7)]
        rankings[voter] = [ALTERNATIVES[a] for a in ranked[np.argsort(-scores[ranked])]]
    return Profile.from_rankings(rankings)


@pytest.fixture(scope="session")
def consensus(profile):
    return ConsensusAttributeModel(2, random_state=0).fit(profile)


@pytest.fixture(scope="session")
def table():
    """Items, their scores and their groups. The ranker turns against size in the last group."""
    rng = np.random.default_rng(0)
    items = {SCRIPT: rng.integers(2, size=120), "size": rng.integers(3, size=120)}
    items["noise"] = rng.integers(2, size=120)
    groups = np.repeat([*"abcdefg", BRACES], 15)
    return items, 5 * items[SCRIPT] + np.where(groups == BRACES, -1, 1) * items["size"], groups


@pytest.fixture(scope="session")
def explanation(table):
    items, scores, groups = table
    return explain_ranker(scores, items, groups=groups, max_terms=3, interactions=False)
