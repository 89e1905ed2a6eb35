"""The wheel, away from the checkout. `python tests/try_install.py` does the same in new environments."""

import shutil
import sys
import zipfile

from helpers import ROOT, SAMPLES, execute


def test_the_wheel_is_complete_and_adds_one_package(tmp_path):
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

    script = (
        "import sys, reconlang.codegen, reconlang.cli; assert 'site' in reconlang.codegen.__file__; "
        "reconlang.cli.main()"
    )
    done = execute(
        [sys.executable, "-c", script, "wls", SAMPLES / "flowsheet.recon", "-o", "r.html"],
        {"PYTHONPATH": tmp_path / "site"},
        cwd=tmp_path,
    )
    assert (done.status, "102.4 ± 7.9" in done.out) == (0, True), done.err
