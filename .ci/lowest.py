"""Print pip constraints that hold every dependency at exactly its declared lower bound."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
optional = [entry for extra in project["optional-dependencies"].values() for entry in extra]
for requirement in project["dependencies"] + [entry for entry in optional if ">=" in entry]:
    name, bound = requirement.split(">=")
    print(f"{name.partition('[')[0]}=={bound}")
