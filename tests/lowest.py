"""Print pip constraints that hold each of users' dependencies at its declared lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
extras = (
    r
    for name, rs in project["optional-dependencies"].items()
    if name not in ("dev", "bench")
    for r in rs
)
for requirement in (*project["dependencies"], *extras):
    if bound := re.fullmatch(r"([\w-]+)>=([\d.]+)(,<[\d.]+)?", requirement):
        print(f"{bound[1]}=={bound[2]}")
