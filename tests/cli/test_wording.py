import pickle
import subprocess
import sys

import pytest

from bamlearn import InputError
from bamlearn.cli._wording import as_flags
from bamlearn.exceptions import _Option, _Parameter, _PythonOnly


@pytest.mark.parametrize(
    ("part", "in_python", "as_flag"),
    [
        (_Parameter("n_attributes"), "n_attributes", "--attributes"),
        (_Option("voter"), "voter=", "--voter"),
        (_Option("voter", "Judge ID"), "voter='Judge ID'", "--voter 'Judge ID'"),
        (_Option("header", False), "header=False", "--no-header"),
        (_Option("unranked", None), "unranked=None", "--unranked none"),
        (_Option("columns", ["x", "y"]), "columns=['x', 'y']", "--columns x,y"),
        (_Option("outcomes", {-1: "b"}), "outcomes={-1: 'b'}", "--outcomes=-1=b"),
        (_PythonOnly("see violations_"), "see violations_", ""),
        ("a label like voter='n_jobs'", *["a label like voter='n_jobs'"] * 2),
    ],
)
def test_one_error_has_two_wordings(part, in_python, as_flag):
    error = pickle.loads(pickle.dumps(InputError("use ", part)))
    assert (error.args, as_flags(error)) == ((f"use {in_python}",), f"use {as_flag}")


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "bamlearn", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--attributes" in done.stdout and "numpy" not in done.stderr
