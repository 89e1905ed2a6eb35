"""Installs into a new environment, and runs every command on both back ends outside the checkout.

    python tests/try_install.py PYTHON wheel|git

It downloads all dependencies, so it is not part of the test suite. `git` installs the last commit.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
COMMANDS = [
    "check metals.recon --data metals.csv",
    "audit pai_fisher.recon -o audit.tex",
    "wls steam_plant.recon --data steam_plant.csv -o rows.xlsx --jobs 2",
    "mcmc substance_splitter.recon --seed 1 -o posterior.html",
    "fuzzy recycle.recon -o fuzzy.csv",
    "variance steam_plant.recon --data steam_plant.csv",
    "compare flowsheet_flows.recon",
    "template flowsheet.recon -o template_{backend}.xlsx",
    "wls flowsheet.recon --data template_{backend}.xlsx",
    "build flowsheet.recon -o plant",
]


def main(python, route):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        programs = folder / "env" / ("Scripts" if os.name == "nt" else "bin")

        def run(*command):
            environment = os.environ | {"RECONLANG_CACHE": str(folder / "cache")}
            return subprocess.run(
                command, cwd=folder, env=environment, check=True, stdout=subprocess.PIPE
            ).stdout

        run(python, "-m", "venv", "env")
        source = f"git+{ROOT.as_uri()}"
        if route == "wheel":
            run(programs / "pip", "wheel", "--quiet", "--no-deps", shutil.copytree(ROOT, folder / "copy"))
            source = next(folder.glob("*.whl"))
        run(programs / "pip", "install", "--quiet", source)
        for stray in ("grammar", "codegen", "tests", "samples"):
            run(programs / "python", "-c", f"import importlib.util as u; assert not u.find_spec('{stray}')")
        shutil.copytree(ROOT / "samples", folder, dirs_exist_ok=True)
        for backend in ("numpy", "cython"):
            for command in COMMANDS:
                document = json.loads(
                    run(
                        programs / "recon",
                        *command.format(backend=backend).split(),
                        "--backend",
                        backend,
                        "--json",
                    )
                )
                assert document["status"] == "ok" and "no-cython" not in str(document["diagnostics"]), command
        run(programs / "pip", "install", "--quiet", "./plant")
        run(programs / "pip", "uninstall", "--quiet", "--yes", "reconlang", "sympy", "lark")
        run(
            programs / "python",
            "-I",
            "-c",
            "import plant; assert plant.BACKEND == 'cython'; plant.wls(), plant.mcmc(), plant.fuzzy()",
        )
        print(f"{run(programs / 'python', '--version').decode().strip()}, from {route}: every command ran")


if __name__ == "__main__":
    main(*sys.argv[1:])
