"""Print each dependency of the package and of its plot and dask extras, pinned to its declared least version."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["plot"], *extras["dask"]):
    name, floor = re.split("[>=,]+", requirement)[:2]
    print(f"{name}=={floor}")
