"""What Windows does differently. Other systems imitate it here; on Windows, most of it is real."""

import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import SAMPLES, execute, load, recon
from pytest import approx

import reconlang
from reconlang.emit import cache

ONE = "wls", SAMPLES / "flowsheet.recon", "--backend", "numpy"
M1 = approx(102.426, abs=5e-4)  # Cencic (2016)


@pytest.fixture
def rows(tmp_path_factory):
    (data := tmp_path_factory.mktemp("data") / "rows.csv").write_text("time,m1\n1,100\n2,101\n")
    return *ONE, "--data", data


@pytest.fixture
def open_in_excel(monkeypatch):
    """Makes a file that others may read, but neither write nor replace."""
    held, replace = [], os.replace

    def refusing(source, target):
        if Path(target) in held:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    def hold(path):
        path.write_text("yesterday")
        if os.name == "nt":
            import _winapi

            access, share_read = _winapi.GENERIC_READ | _winapi.GENERIC_WRITE, 1
            handle = _winapi.CreateFile(str(path), access, share_read, 0, _winapi.OPEN_EXISTING, 0, 0)
            handles.callback(_winapi.CloseHandle, handle)
        else:
            held.append(path)
        return path

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr("reconlang.files._PAUSES", ())
    with contextlib.ExitStack() as handles:
        yield hold


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def content(path):
    if path.suffix != ".xlsx":
        return path.read_bytes()
    import python_calamine  # a workbook also holds the time at which it was made

    with path.open("rb") as stream:
        return python_calamine.load_workbook(stream).get_sheet_by_name("Results").to_python()


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "json", "html"])
@pytest.mark.parametrize("many_rows", [False, True])
def test_a_result_is_saved_beside_a_file_in_use(tmp_path, open_in_excel, rows, many_rows, suffix):
    job = rows if many_rows else ONE
    usual = recon(*job, "-o", tmp_path / f"free.{suffix}")
    done = recon(*job, "-o", target := open_in_excel(tmp_path / f"out.{suffix}"))
    assert (usual.status, done.status, done.out, target.read_text()) == (0, 2, usual.out, "yesterday")
    assert names(tmp_path) == [f"free.{suffix}", f"out (2).{suffix}", target.name]
    assert content(tmp_path / f"out (2).{suffix}") == content(tmp_path / f"free.{suffix}")
    first, *_, last = done.err.splitlines()
    assert "Close it before the run ends" in first and last.endswith(f"out (2).{suffix}")
    assert "Wrote" not in done.err and "Close it" not in usual.err


def test_the_other_outputs_are_written_and_no_earlier_copy_is_lost(tmp_path, open_in_excel):
    (tmp_path / "a (2).csv").write_text("mine")
    draws, table = open_in_excel(tmp_path / "draws.npz"), open_in_excel(tmp_path / "a.csv")
    done = recon(
        "mcmc", *ONE[1:], "--seed", 1, "--save-draws", draws, "-o", table, "-o", tmp_path / "b.csv", "--json"
    )
    assert (done.status, done.json["status"], (tmp_path / "a (2).csv").read_text()) == (2, "error", "mine")
    assert [fault["file"] for fault in done.json["diagnostics"][:2]] == [str(draws), str(table)]
    assert content(tmp_path / "a (3).csv") == content(tmp_path / "b.csv")
    with np.load(tmp_path / "draws (2).npz") as saved:
        assert saved["m1"].mean() == approx(done.json["variables"]["m1"]["value"], rel=0.01)


def test_streamed_json_tells_of_the_file_in_use(tmp_path, open_in_excel, rows):
    document = recon(*rows, "-o", open_in_excel(tmp_path / "out.csv"), "--json").json
    assert (document["status"], document["diagnostics"][0]["code"]) == ("error", "unwritable")
    assert document["rows"][0]["variables"]["m1"]["value"] == M1


def test_save_warns_and_goes_on(tmp_path, open_in_excel):
    with pytest.warns(reconlang.ReconWarning, match=r"saved as .*flows \(2\)\.csv"):
        reconlang.save(load("flowsheet").wls(), open_in_excel(tmp_path / "flows.csv"))
    assert "m1,redundant,102.42" in (tmp_path / "flows (2).csv").read_text()


def test_a_file_that_is_held_for_a_moment_is_replaced(tmp_path, monkeypatch):
    (target := tmp_path / "out.csv").write_text("yesterday")
    result, replace = load("flowsheet").wls(), os.replace

    def scanning(source, target):
        monkeypatch.setattr(os, "replace", replace)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "replace", scanning)
    reconlang.save(result, target)
    assert (names(tmp_path), target.read_text()[:10]) == (["out.csv"], "name,class")


def test_one_output_that_fails_does_not_cost_the_next(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("reconlang.tables.writer.write_xlsx", full)
    done = recon(*ONE, "-o", tmp_path / "a.xlsx", "-o", tmp_path / "b.csv", "--json")
    assert (done.status, names(tmp_path), done.json["variables"]["m1"]["value"]) == (2, ["b.csv"], M1)
    assert "No space left" in done.err


@pytest.fixture
def deny(monkeypatch):
    """Refuses new files or folders in a folder, while `tempfile` acts as on Windows, where it tries again."""
    monkeypatch.setattr(tempfile, "_os", on_windows := SimpleNamespace(**vars(os) | {"name": "nt"}))
    tries = []

    def deny(folder, call):
        original = getattr(os, call)

        def refusing(path, *arguments, **options):
            if Path(path).parent != folder:
                return original(path, *arguments, **options)
            tries.append(path)
            assert len(tries) < 10, "it keeps trying"
            raise PermissionError(13, "Access is denied")

        for module in (os, on_windows):
            monkeypatch.setattr(module, call, refusing)

    return deny


def test_a_cache_that_may_not_be_written(tmp_path, deny, monkeypatch):
    monkeypatch.setenv("RECONLANG_CACHE", str(tmp_path))
    deny(tmp_path, "open")
    assert cache.publish("entry", b"content") is None


@pytest.mark.parametrize("option", ["-o", "--save-draws"])
def test_a_folder_that_may_not_be_written_is_refused_before_the_work(tmp_path, deny, option):
    deny(tmp_path, "open")
    done = recon("mcmc", "not_even_read.recon", option, tmp_path / "out.csv")
    assert (done.status, "cannot be written: Access is denied" in done.err) == (2, True)


@pytest.mark.parametrize(("action", "name"), [("wls", "out.parquet"), ("build", "plant")])
def test_a_folder_that_takes_no_folders(tmp_path, deny, action, name):
    deny(tmp_path, "mkdir")
    done = recon(action, *ONE[1:], "-o", tmp_path / name)
    assert (done.status, "Access is denied" in done.err, names(tmp_path)) == (2, True, [])


@pytest.mark.parametrize(
    ("name", "cause"),
    [("at 12:00.csv", "':'"), ("why?.csv", "'?'"), ("NUL.csv", "'NUL'"), ("com1.old.csv", "'com1'")],
)
def test_names_that_windows_reserves(tmp_path, monkeypatch, name, cause):
    monkeypatch.setattr("reconlang.files.IS_WINDOWS", True)
    done = recon(*ONE, "-o", tmp_path / name)
    assert (done.status, cause in done.err, done.out, names(tmp_path)) == (2, True, "", [])
    assert recon(*ONE, "-o", tmp_path / "auxiliary com1.csv").status == 0


WINDOWS_PIPES = """
import errno, io, os, sys

def as_on_windows(write):
    def translated(*arguments):
        try:
            return write(*arguments)
        except BrokenPipeError:
            raise OSError(errno.EINVAL, "Invalid argument") from None
    return translated

class File(io.FileIO):
    write = as_on_windows(io.FileIO.write)

os.write = as_on_windows(os.write)
sys.stdout, sys.stderr = (io.TextIOWrapper(io.BufferedWriter(File(n, "w", closefd=False))) for n in (1, 2))
from reconlang.cli import main
main()
"""


@pytest.mark.parametrize(("closed", "job"), [("stdout", ONE), ("stderr", ("wls", "absent.recon"))])
def test_a_closed_pipe_is_an_invalid_argument(closed, job):
    reading, writing = os.pipe()
    os.close(reading)
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, closed: writing}
    done = subprocess.run([sys.executable, "-c", WINDOWS_PIPES, *map(str, job)], **streams)
    os.close(writing)
    assert (done.returncode, done.stdout or done.stderr or b"") == (141, b"")


def test_a_program_without_a_console(tmp_path):
    script = "import sys, reconlang.cli; sys.stdout = sys.stderr = None; reconlang.cli.main()"
    assert execute([sys.executable, "-c", script, *ONE, "-o", tmp_path / "out.csv"]).status == 0
    assert names(tmp_path) == ["out.csv"]


def test_an_old_console_is_sent_no_escape_codes(monkeypatch, capfd):
    from rich.console import Console

    from reconlang.cli import console
    from reconlang.report.views import view_of

    old = Console(force_terminal=True, legacy_windows=True, color_system="windows")
    monkeypatch.setattr(console, "_console", lambda: old)
    monkeypatch.setattr(old, "capture", lambda: pytest.fail("what is captured has escape codes"))
    console.print_document(view_of(load("flowsheet").wls()), every_row=False)
    assert "102.4" in capfd.readouterr().out


def test_an_included_file_on_another_drive(tmp_path, monkeypatch):
    def other_drive(path, start):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    (shared := tmp_path / "shared.recon").write_text("b ~ 12 +- 1")
    (plant := tmp_path / "plant.recon").write_text(
        f'include "{shared}"\na ~ 10 +- 1\na = b', encoding="utf-8"
    )
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", other_drive)
        model = reconlang.load(plant, "numpy")
    assert model.wls()["a"].value == approx(11)
