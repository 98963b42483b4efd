"""What a newcomer can rely on when they search the source."""

import re
from collections import Counter
from pathlib import Path

import bamlearn


def test_no_two_classes_share_a_name():
    sources = (path.read_text("utf-8") for path in Path(bamlearn.__file__).parent.rglob("*.py"))
    names = Counter(name for text in sources for name in re.findall(r"^class _?(\w+)", text, re.M))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
