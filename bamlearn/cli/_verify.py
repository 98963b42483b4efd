"""``bamlearn verify``."""

from argparse import Namespace

from bamlearn._verify import verify
from bamlearn.cli._files import in_labels_of, read_profile
from bamlearn.cli._fit import model_facts
from bamlearn.cli._output import REFUSED, show
from bamlearn.cli._saved import load_model_of_voters


def run(options: Namespace) -> int:
    """Recheck a saved model against a file."""
    model = load_model_of_voters(options.model)
    verdict = verify(in_labels_of(model, read_profile(options)), model)
    show({"ok": verdict.ok} | vars(verdict) | model_facts(model), str(verdict), options.json)
    return 0 if verdict else REFUSED
