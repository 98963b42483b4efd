"""A program written against a release keeps working. The fixtures are never regenerated."""

import json
from pathlib import Path

import pytest

from bamlearn.cli._arguments import build_parser
from tests.released import interface

FIXTURES = Path(__file__).parents[1] / "fixtures"
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def pinned(name):
    releases = [json.loads(path.read_text()) for path in FIXTURES.glob(f"*/{name}.json")]
    assert releases
    return [entry for release in releases for entry in release.items()]


def accepts_the_same_calls(old, new):
    positional = [name for name, kind, _ in old if kind in POSITIONAL]
    now_positional = [name for name, kind, _ in new if kind in POSITIONAL]
    defaults = {name: default for name, _, default in new}
    added = [p for p in new if p[0] not in {name for name, _, _ in old}]
    return (
        now_positional[: len(positional)] == positional
        and all(name in defaults and default in (None, defaults[name]) for name, _, default in old)
        and all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    )


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        ([["x", POSITIONAL[1], "1"], ["y", "KEYWORD_ONLY", "2"]], True),
        ([["x", POSITIONAL[1], "1"], ["y", "KEYWORD_ONLY", None]], False),
        ([["y", POSITIONAL[1], "2"], ["x", POSITIONAL[1], "1"]], False),
        ([["x", POSITIONAL[1], "2"]], False),
        ([], False),
    ],
)
def test_only_an_optional_addition_is_compatible(new, accepted):
    assert accepts_the_same_calls([["x", POSITIONAL[1], "1"]], new) == accepted


def test_every_released_name_takes_the_same_calls():
    now = interface.names()
    broken = [
        name
        for name, parameters in pinned("names")
        if name not in now or not accepts_the_same_calls(parameters, now[name])
    ]
    assert broken == []


def test_every_released_flag_keeps_its_default_and_choices():
    now = interface.flags(build_parser())
    for flag, (takes_value, default, choices) in pinned("flags"):
        assert now[flag][:2] == [takes_value, default], flag
        assert not now[flag][2] or (choices and set(choices) <= set(now[flag][2])), flag
