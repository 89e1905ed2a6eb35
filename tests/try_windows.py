"""Runs reconlang on Windows Python under Wine. It needs wine, clang, lld, micromamba and uv.

    python tests/try_windows.py FOLDER install [3.11]    Python, the libraries, and a copy of this checkout
    python tests/try_windows.py FOLDER commands          every command, outside that copy
    python tests/try_windows.py FOLDER python -m pytest tests/tables

FOLDER holds all of it, about 3 GB. Run `install` again to copy a change. It is not part of the test suite.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from try_install import prepare

ROOT = Path(__file__).resolve().parents[1]
PYTHON = r"C:\Python\python.exe"
CHECKOUT = "Mesures d'été"  # a space, a quote and an accent, as in many users' folders
USE_THE_PACKAGE = (
    "import sys; sys.modules['reconlang'] = None; import plant; "
    "assert round(plant.wls()['m1'].value, 1) == 102.4 and plant.mcmc(seed=1).converged and plant.fuzzy().consistency"
)

# Libraries written in Rust take random bytes from a DLL that Wine 8 lacks. This asks the older function.
PROCESS_PRNG = """
__declspec(dllimport) unsigned char SystemFunction036(void *buffer, unsigned long size);
__declspec(dllexport) int ProcessPrng(void *buffer, unsigned long long size) {
    return SystemFunction036(buffer, size);
}
"""

# The clock of Windows ticks 64 times a second. Dask waits to read the same time twice, which Wine's never shows.
COARSE_CLOCK = "import time; time.time = lambda now=time.time_ns: now() // 15_625_000 / 64\n"


def run(*command, **options):
    subprocess.run(list(map(str, command)), check=True, **options)


class Wine:
    def __init__(self, folder):
        self.prefix = Path(folder).resolve()
        self.home, self.checkout = self.prefix / "drive_c" / "Python", self.prefix / "drive_c" / CHECKOUT

    def run(self, *command, libraries="ucrtbase=n,b", folder=None):
        """Wine's own C runtime lacks functions that numpy calls, so Microsoft's is used."""
        environment = {
            "PATH": os.environ["PATH"],
            "HOME": str(self.prefix),
            "LANG": "C.UTF-8",
            "WINEPREFIX": str(self.prefix),
            "WINEDEBUG": "-all",
            "WINEDLLOVERRIDES": f"mscoree,mshtml=;{libraries}",  # no offer to install .NET or a browser
            "WINEPATH": r"C:\Python;C:\Python\Library\bin;C:\Python\Scripts",
        }
        # Root may write anywhere, and a folder that may not be written is one of the things to try.
        as_user = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
        folder = folder or (self.checkout if self.checkout.exists() else self.prefix)
        # Windows Python does not start under Wine if its output is a file of the host, so it gets pipes.
        streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with subprocess.Popen([*as_user, "wine", *command], env=environment, cwd=folder, **streams) as wine:
            while output := wine.stdout.read1():
                os.write(sys.stdout.fileno(), output)
        if wine.returncode:
            raise subprocess.CalledProcessError(wine.returncode, command)

    def install(self, version="3.11"):
        if not self.home.exists():
            self.prefix.mkdir(parents=True, exist_ok=True)
            self.run("winecfg", "-v", "win10", libraries="")
            self._install_python(version)
        shutil.rmtree(self.checkout, ignore_errors=True)
        files = subprocess.check_output(
            ["git", "ls-files", "-zco", "--exclude-standard"], cwd=ROOT, text=True
        )
        for name in filter(lambda name: (ROOT / name).is_file(), files.split("\0")):
            (self.checkout / name).parent.mkdir(parents=True, exist_ok=True)
            content = (ROOT / name).read_bytes()  # Git for Windows ends the lines of a text with CR LF
            (self.checkout / name).write_bytes(
                content if b"\0" in content else content.replace(b"\n", b"\r\n")
            )
        version = next(self.home.glob("conda-meta/python-3*.json")).name.split("-")[1]
        run(
            *("uv", "pip", "install", "--quiet", "--python-platform", "windows", "--python-version", version),
            *("--target", self.home / "Lib" / "site-packages", "pip"),
            *("--requirements", self.checkout / "pyproject.toml", "--extra", "test"),
        )
        (self.home / "Lib" / "site-packages" / "coarse_clock.pth").write_text(COARSE_CLOCK)
        offline = "--no-index", "--no-deps", "--no-build-isolation"
        self.python("-m", "pip", "install", "-qq", *offline, "--force-reinstall", ".")

    def _install_python(self, version):
        run(
            *("micromamba", "create", "--yes", "--quiet", "--prefix", self.home, "--platform", "win-64"),
            *("--override-channels", "--channel", "conda-forge", f"python={version}", "ucrt"),
        )
        shutil.rmtree(self.home / "lib", ignore_errors=True)  # laid out for Linux; Windows takes it for Lib
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "prng.c").write_text(PROCESS_PRNG)
            Path(folder, "advapi32.def").write_text("LIBRARY advapi32.dll\nEXPORTS SystemFunction036\n")
            run("clang", "--target=x86_64-pc-windows-msvc", "-c", "prng.c", "-o", "prng.obj", cwd=folder)
            run("lld-link", "/machine:x64", "/def:advapi32.def", "/out:advapi32.lib", cwd=folder)
            run("lld-link", "/dll", "/noentry", "prng.obj", "advapi32.lib", "/out:prng.dll", cwd=folder)
            shutil.copy(Path(folder, "prng.dll"), self.home / "bcryptprimitives.dll")

    def commands(self):
        folder = self.checkout.with_name(f"{CHECKOUT} 2")
        shutil.rmtree(folder, ignore_errors=True)
        prepare(folder, self.checkout)
        self.run(PYTHON, "every_command.py", "numpy", folder=folder)
        self.run(PYTHON, "-c", USE_THE_PACKAGE, folder=folder)
        print("Every command ran.")

    def python(self, *arguments):
        self.run(PYTHON, *arguments)


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[2] not in ("install", "commands", "python"):
        sys.exit(__doc__)
    try:
        getattr(Wine(sys.argv[1]), sys.argv[2])(*sys.argv[3:])
    except subprocess.CalledProcessError as error:
        sys.exit(error.returncode)
