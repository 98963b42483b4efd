"""Print pip constraints that pin each dependency of the library to its declared floor."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for_users = [name for name in extras if name not in ("dev", "docs", "benchmarks")]
for requirement in project["dependencies"] + [r for name in for_users for r in extras[name]]:
    print(requirement.replace(">=", "=="))
