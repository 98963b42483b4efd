"""The template engine, which escapes all that it is given, and the ways to write a value."""

import base64
import hashlib
import math
from functools import cache
from typing import Any

import jinja2
from markupsafe import Markup

import bamlearn
from bamlearn._core.text import counted, joined, percent, short
from bamlearn._read.overview import first_orders, in_words, sizes
from bamlearn._results.consensus import kind_sentence, stability_text
from bamlearn._results.effects import NetEffect, NetEffects
from bamlearn._results.exact import _stack_lines, headline, holders
from bamlearn._results.kinds import taste_lines
from bamlearn._results.scorecard import fidelity_lines, term_lines
from bamlearn.reporting._preferences import name_of
from bamlearn.reporting._sentences import few, rewarded

#: A label that is longer is a whole text, such as a model's answer, and is cut.
_LABEL_CHARACTERS = 120


def _label(value: Any) -> str:
    """Write a user's label on one line."""
    return short(value, _LABEL_CHARACTERS)


def _along(value: float, low: float = 0.0, high: float = 1.0) -> str:
    """Write a value's place on a scale as a length in CSS."""
    return f"{(value - low) / ((high - low) or 1):.1%}"


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def _largest_effects(effects: NetEffects, most: int) -> list[NetEffect]:
    largest = set(sorted(effects, key=lambda row: -abs(row.effect))[:most])
    return [row for row in effects if row in largest]


def _asset(name: str) -> Markup:
    """Return one of the package's own styles or scripts, to be put into the page as it is."""
    environment = _environment()
    assert environment.loader is not None
    return Markup(environment.loader.get_source(environment, name)[0])


def _digest(script: str) -> str:
    """Name a script for the policy that lets no other script run."""
    return "sha256-" + base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()


_FILTERS: dict[str, Any] = {
    "along": _along,
    "counted": counted,
    "digest": _digest,
    "few": few,
    "grouped": "{:,}".format,
    "joined": joined,
    "label": _label,
    "largest_effects": _largest_effects,
    "percent": percent,
    "rewarded": rewarded,
    "sentence": _sentence,
    "signed": "{:+z.0%}".format,
}
#: What the printed summaries say, the page says in the same words.
_WORDING = {
    "fidelity_lines": fidelity_lines,
    "first_orders": first_orders,
    "headline": headline,
    "holders": holders,
    "in_words": in_words,
    "kind_sentence": kind_sentence,
    "name_of": name_of,
    "sizes": sizes,
    "stability_text": stability_text,
    "stack_lines": _stack_lines,
    "taste_lines": taste_lines,
    "term_lines": term_lines,
}


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bamlearn", "_templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(_FILTERS)
    environment.tests["nan"] = math.isnan
    environment.globals.update(_WORDING, asset=_asset, version=bamlearn.__version__)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def render(template: str, **facts: Any) -> str:
    """Fill a template in. The result is ASCII, and so right in any encoding."""
    html = _environment().get_template(template).render(facts)
    return html.encode("ascii", "xmlcharrefreplace").decode()
