"""A constructor's arguments in a saved model."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

from bamlearn._core.labels import label_array
from bamlearn._core.table import is_frame
from bamlearn._features.known import Known, default_names, read_known
from bamlearn._persist.fields import Fields, read_labels, write_labels
from bamlearn._persist.values import of_type, read_bits, read_label, write_bits, write_label


class Codec(NamedTuple):
    """How an argument other than None becomes a JSON value, and comes back."""

    write: Callable[[Any], Any]
    read: Callable[[Any], Any]


def _write_half(what: str, value: Any) -> Any:
    known = read_known(value, what)
    labelled = is_frame(value) or isinstance(value, Known)
    return {
        "form": "mapping" if isinstance(value, Mapping) else "table" if labelled else "matrix",
        "labels": write_labels(known.labels),
        "names": write_labels(known.names),
        "rows": write_bits(known.matrix),
    }


def _read_half(what: str, value: Any) -> Any:
    fields = Fields(value)
    labels, names = fields.read("labels", read_labels), fields.read("names", read_labels)
    matrix = fields.read("rows", read_bits, len(labels), len(names))
    form = fields.read("form", of_type, str)
    if form == "mapping":
        columns = label_array(names)
        return {label: set(columns[row]) for label, row in zip(labels, matrix)}
    plain = form == "matrix" and names == default_names(len(names))
    return matrix if plain else Known(what, labels, names, matrix)


KNOWN_HALVES = {
    what: Codec(partial(_write_half, what), partial(_read_half, what)) for what in ("has", "cares")
}
_LABEL = Codec(write_label, read_label)


def write_parameters(estimator: Any, codecs: Mapping[str, Codec]) -> dict[str, Any]:
    """Write every argument. A `random_state` that is a generator becomes None."""
    arguments = estimator.get_params(deep=False)
    if not isinstance(arguments["random_state"], Integral):
        arguments["random_state"] = None
    return {
        name: None if value is None else codecs.get(name, _LABEL).write(value)
        for name, value in arguments.items()
    }


def read_parameters(values: Any, kind: type, codecs: Mapping[str, Codec]) -> Any:
    """Construct the estimator. A parameter that is newer than the file keeps its default."""
    fields, parameters = Fields(values), inspect.signature(kind).parameters
    for name in fields.values.keys() - parameters.keys():
        raise ValueError(f"{kind.__name__} has no parameter {name!r}")
    for name in parameters.keys() - fields.values.keys():
        if parameters[name].default is inspect.Parameter.empty:
            raise ValueError(f"{name} is missing")
    return kind(**{name: fields.optional(name, codecs.get(name, _LABEL).read) for name in values})
