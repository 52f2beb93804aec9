"""Prints the dependencies in a pyproject.toml, less those that no service needs."""

import sys
import tomllib
from pathlib import Path

# For `import`, `report`, `deploy`, `devnet --docker` and the data frames of the Python interface.
UNUSED = ("ansible", "defusedxml", "docker", "matplotlib", "openpyxl", "pandas", "pyarrow", "python-dotenv")

project = tomllib.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))["project"]
print(*(line for line in project["dependencies"] if not line.startswith(UNUSED)), sep="\n")
