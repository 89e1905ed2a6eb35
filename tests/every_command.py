"""Runs every command, file format and extra on one back end. `try_install.py` starts it in a copy of the samples.

It imports only what a user has installed.
"""

import contextlib
import importlib.util
import io
import json
import logging
import math
import subprocess
import sys
import sysconfig
import warnings
from pathlib import Path

import numpy as np

import reconlang
from reconlang.cli import run
from reconlang.cli.commands import app

PROGRAM = Path(sysconfig.get_path("scripts"), "recon")
WRITTEN = "-o out.csv -o out.xlsx -o out.parquet -o out.json -o out.html -o out.svg"
ON_BOTH_BACK_ENDS = [
    "check flowsheet.recon",
    f"wls flowsheet.recon {WRITTEN}",
    "wls steam_plant.recon --data steam_plant.csv -o rows.xlsx --jobs 2",
    "mcmc flowsheet.recon --sampler hamiltonian --seed 1 --draws 6400 --save-draws draws.npz -o posterior.html",
    "fuzzy flowsheet.recon -o fuzzy.html",
    "compare flowsheet.recon --seed 1",
    "variance steam_plant.recon --data steam_plant.csv",
    "audit flowsheet.recon -o audit.md -o audit.tex -o audit.html",
    "build flowsheet.recon -o plant",
]
ON_NUMPY = [
    "wls metals.recon --data metals.csv",
    "wls steam_cycle.recon",
    "wls column.recon --data column_export.csv --every 1h -o column.html",
    "mcmc bottles.recon --seed 1 --draws 6400",
    "template flowsheet.recon -o template.xlsx",
    "wls flowsheet.recon --data template.xlsx",
]
# flowsheet.recon is the example of Cencic (2016), who gives this value.
M1 = 102.4


def recon(line, *more):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = run([*line.split(), *more, "--json"])
    document = json.loads(out.getvalue())
    assert status == 0 and "no-cython" not in str(document["diagnostics"]), (line, document["diagnostics"])
    return document


def read_every_format():
    import pandas
    import polars

    table = {"name": ["m1", "m3"], "value": [104, 310], "sd": ["10%", "12"]}
    polars.DataFrame(table).write_parquet("readings.parquet")
    pandas.DataFrame(table).to_csv("readings.tsv", sep="\t", index=False, encoding="utf-16")
    legacy = pandas.DataFrame(table | {"comment": ["Zähler geprüft", "für März geschätzt"]})
    legacy.to_csv("readings.csv", sep=";", index=False, encoding="cp1252")
    model = reconlang.load("flowsheet.recon", "numpy")
    files = [f"readings.{suffix}" for suffix in ("csv", "tsv", "xlsx", "xls", "ods", "parquet")]
    for data in (*files, pandas.DataFrame(table), polars.DataFrame(table)):
        m1 = model.wls(data)["m1"]
        assert m1.measured == 104 and math.isclose(m1.measured_sd, 10.4), data

    many = 60_000  # enough for polars to read and write the text
    polars.DataFrame({"m1": np.full(many, 100.0), "m3": np.full(many, 300.0)}).write_csv("many.csv")
    for output, read in (("solved.csv", polars.read_csv), ("solved.parquet", polars.read_parquet)):
        with contextlib.redirect_stdout(io.StringIO()):
            assert (
                run(["wls", "flowsheet.recon", "--data", "many.csv", "-o", output, "--backend", "numpy"]) == 0
            )
        assert read(output)["m1"].round(1).to_list() == [M1] * many

    Path("flows.csv").write_text("source,target,value (t)\nMine,Mill,100\nMill,Port,95\n")
    for line in ("import stan_trace.txt", "import flows.csv --sd 5%"):
        recon(line, "-o", "imported.recon", "--overwrite")
        recon("wls imported.recon")


def use_every_extra():
    from distributed import LocalCluster

    model = reconlang.load("flowsheet.recon", "numpy")
    assert "m1" in model.wls().to_frame().to_string()
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        assert model.mcmc(seed=1, draws=8000).to_arviz().posterior["m1"].size >= 8000
    options = {
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": logging.ERROR,
    }
    with LocalCluster(n_workers=1, processes=False, **options) as cluster:
        rows = model.wls_rows({"m1": [100.0, 100.0]}, scheduler=cluster.scheduler_address)
    assert rows.values["m1"].round(1).tolist() == [M1, M1]


def talk_to_the_language_server():
    with subprocess.Popen([PROGRAM, "lsp"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:

        def send(method, params=None, **number):
            body = json.dumps({"jsonrpc": "2.0", "method": method, "params": params, **number}).encode()
            server.stdin.write(b"Content-Length: %d\r\n\r\n%b" % (len(body), body))
            server.stdin.flush()

        def receive():
            headers = dict(line.split(b":") for line in iter(server.stdout.readline, b"\r\n"))
            return json.loads(server.stdout.read(int(headers[b"Content-Length"])))

        send("initialize", {"capabilities": {}}, id=1)
        assert receive()["result"]["capabilities"]["hoverProvider"]
        send("initialized", {})
        document = {
            "uri": "untitled:1",
            "languageId": "recon",
            "version": 1,
            "text": "feed ~ 1 +- 1\nfead = 1\n",
        }
        send("textDocument/didOpen", {"textDocument": document})
        assert "Did you mean 'feed'?" in receive()["params"]["diagnostics"][0]["message"]
        send("shutdown", id=2)
        while receive().get("id") != 2:
            pass
        send("exit")
    assert server.returncode == 0


def main(backend):
    assert Path(sys.prefix) in Path(reconlang.__file__).parents
    assert not any(map(importlib.util.find_spec, ("grammar", "codegen", "tests", "samples")))
    commands = {own.name or own.callback.__name__ for own in app.registered_commands}
    assert commands == {line.split()[0] for line in ON_BOTH_BACK_ENDS + ON_NUMPY} | {"import", "lsp"}
    for line in ON_BOTH_BACK_ENDS + ON_NUMPY * (backend == "numpy"):
        recon(line, "--backend", backend)
    assert round(json.loads(Path("out.json").read_text("utf-8"))["variables"]["m1"]["value"], 1) == M1
    if backend == "numpy":
        for arguments, words in (("wls --help", "--eliminate  "), ("wls flowsheet.recon", f"{M1} ± 7.9")):
            assert words in subprocess.check_output([PROGRAM, *arguments.split()], encoding="utf-8")
        read_every_format()
        use_every_extra()
        talk_to_the_language_server()


if __name__ == "__main__":
    main(*sys.argv[1:])
