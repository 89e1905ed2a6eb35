"""The wheel, away from the checkout. `python tests/try_install.py` does the same in new environments."""

import os
import re
import shutil
import sys
import sysconfig
import tomllib
import zipfile

from helpers import ROOT, SAMPLES, execute


def test_the_wheel_is_complete_and_works_outside_and_inside_the_clone(tmp_path):
    ignored = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=ignored)
    built = execute(
        [
            sys.executable,
            "-m",
            "pip",
            "wheel",
            "--quiet",
            "--no-deps",
            "--no-build-isolation",
            "--no-index",
            "-w",
            tmp_path,
            source,
        ]
    )
    assert built.status == 0, built.err
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        names = set(wheel.namelist())
        wheel.extractall(tmp_path / "site")
    assert {name.split("/")[0].partition("-")[0] for name in names} == {"reconlang"}
    for folder, prefix in (("reconlang", ""), ("grammar", "reconlang/"), ("codegen", "reconlang/")):
        assert {
            prefix + path.relative_to(source).as_posix() for path in (source / folder).rglob("*.*")
        } <= names

    # -S keeps an editable install of the developer's out of sight.
    python = [sys.executable, "-S", "-c"]
    libraries = [tmp_path / "site", sysconfig.get_path("purelib"), sysconfig.get_path("platlib")]
    environment = {"PYTHONPATH": os.pathsep.join(map(str, libraries)), "RECONLANG_CACHE": tmp_path / "cache"}
    script = "import reconlang.cli; print(reconlang.__file__); reconlang.cli.main()"
    arguments = ["wls", SAMPLES / "flowsheet.recon", "-o", tmp_path / "r.html"]
    # In the clone's top folder, Python finds the clone's package before the installed one.
    for folder, home in ((tmp_path, tmp_path / "site"), (source, source)):
        done = execute([*python, script, *arguments], environment, cwd=folder)
        assert (done.status, "102.4 ± 7.9" in done.out) == (0, True), done.err
        assert done.out.startswith(str(home / "reconlang"))
        shutil.rmtree(tmp_path / "cache")


def test_built_packages_ask_for_the_same_lower_bounds_as_we_do():
    """Ours are the ones that CI installs and runs."""
    ours = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    template = (ROOT / "codegen" / "package" / "pyproject.toml.j2").read_text(encoding="utf-8")
    theirs = set(re.findall(r'"(\w+>=[\d.]+)"', template))
    assert len(theirs) == 5 and theirs <= set(ours)
