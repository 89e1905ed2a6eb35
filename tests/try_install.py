"""Installs into a new environment with uv, and runs every command there, outside the checkout.

    python tests/try_install.py PYTHON wheel|git|lowest

`git` installs the last commit. `lowest` takes the lowest version of each dependency, extra and build
requirement that pyproject.toml allows. It downloads them all, so it is not part of the test suite.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from workbooks import write_workbook

ROOT = Path(__file__).parents[1]
PROGRAMS = "Scripts" if os.name == "nt" else "bin"
EXTRAS = "pandas,arviz,dask,lsp"
READINGS = [["name", "value", "sd"], ["m1", 104, 0.1], ["m3", 310, 12]]
USE_THE_PACKAGE = """
import importlib.util, plant
assert plant.BACKEND == {backend!r} and not importlib.util.find_spec("reconlang")
assert round(plant.wls()["m1"].value, 1) == 102.4 and plant.mcmc(seed=1).converged and plant.fuzzy().consistency
"""


def run(*command, folder):
    environment = os.environ | {"RECONLANG_CACHE": str(folder / "cache")}
    subprocess.run(command, cwd=folder, env=environment, check=True)


def prepare(folder, checkout=ROOT):
    """Makes a folder in which every_command.py can run."""
    shutil.copytree(checkout / "samples", folder)
    shutil.copy(checkout / "tests" / "every_command.py", folder)
    for suffix in ("xlsx", "xls", "ods"):
        write_workbook(folder / f"readings.{suffix}", {"Data": READINGS}, percent=[(1, 2)])


def install(python, requirement, environment, lowest_of=None):
    """Returns the new environment's Python. `lowest_of` is the project whose lower bounds are to be taken."""
    folder, options = environment.parent, []
    if lowest_of:
        project = tomllib.loads((lowest_of / "pyproject.toml").read_text(encoding="utf-8"))
        pins = environment.with_suffix(".txt")
        pins.write_text("\n".join(project["build-system"]["requires"]).replace(">=", "=="))
        options = ["--resolution", "lowest-direct", "--build-constraints", pins]
    run("uv", "venv", "--quiet", "--python", python, environment, folder=folder)
    run("uv", "pip", "install", "--quiet", "--python", environment, *options, requirement, folder=folder)
    return environment / PROGRAMS / "python"


def main(python, route):
    python = os.path.abspath(shutil.which(python))
    with tempfile.TemporaryDirectory() as name:
        top, is_lowest = Path(name), route == "lowest"
        ignored = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
        source = shutil.copytree(ROOT, top / "source", ignore=ignored)
        if route == "wheel":
            run("uv", "build", "--quiet", "--out-dir", top, source, folder=top)  # by way of the sdist
            source = next(top.glob("*.whl"))
        address = f"git+{ROOT.as_uri()}" if route == "git" else source.as_uri()
        installed = install(python, f"reconlang[{EXTRAS}] @ {address}", top / "env", is_lowest and source)

        def try_backend(backend):
            prepare(folder := top / backend)
            run(installed, "every_command.py", backend, folder=folder)
            if is_lowest and backend == "cython":
                return  # its modules have just been compiled, and CI has no time to do that twice
            alone = install(python, "./plant[fuzzy]", folder / "env", is_lowest and folder / "plant")
            run(alone, "-I", "-c", USE_THE_PACKAGE.format(backend=backend), folder=folder)

        with ThreadPoolExecutor() as threads:
            list(threads.map(try_backend, ("numpy", "cython")))
        print(f"{python}, from {route}: every command ran")


if __name__ == "__main__":
    main(*sys.argv[1:])
