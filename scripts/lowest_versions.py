"""Print constraints that hold each requirement of pyproject.toml at its lowest version.

A resolver that is only asked for low versions passes over one that cannot be installed.
With these constraints it fails instead.
"""

import itertools
import re
import tomllib
from pathlib import Path

text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
project = tomllib.loads(text)["project"]
extras = project["optional-dependencies"].values()
for requirement in itertools.chain(project["dependencies"], *extras):
    if floor := re.match(r"([\w.-]+)(?:\[.*\])?\s*>=\s*([\w.]+)", requirement):
        print(f"{floor[1]}=={floor[2]}")
