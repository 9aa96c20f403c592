"""Installs each dependency at its lower bound, in a temporary environment, and runs the tests there.

With --import-only it stops after importing every module. Other arguments go to pytest.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
IMPORT_EVERYTHING = """
import importlib, pkgutil, bnp_ecology
for module in pkgutil.walk_packages(bnp_ecology.__path__, "bnp_ecology."):
    if "jax" not in module.name:
        importlib.import_module(module.name)
print("Every module imports.")
"""


def oldest(requirement: str) -> str:
    """A bound of two numbers allows any patch release, since the first is sometimes withdrawn."""
    found = re.match(r"([\w-]+)>=([\d.]+)", requirement)
    if found is None:
        sys.exit(f"{requirement} has no lower bound in pyproject.toml.")
    return f"{found[1]}=={found[2]}" + ".*" * (found[2].count(".") < 2)


def main(arguments: list[str]) -> int:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pins, import_only = map(oldest, project["dependencies"]), "--import-only" in arguments
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder, "Scripts" if os.name == "nt" else "bin", "python")
        package = "." if import_only else ".[dev]"
        steps = [
            ["-m", "pip", "install", "--quiet", "--no-compile", "--prefer-binary", "-e", package, *pins],
            ["-c", IMPORT_EVERYTHING],
        ]
        for step in steps if import_only else [*steps, ["-m", "pytest", *arguments]]:
            if status := subprocess.call([python, *step], cwd=ROOT):
                return status
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
