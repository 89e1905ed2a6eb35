"""Mutates models and tables, and reports any input that gives neither a result nor a diagnostic.

    python tests/fuzz.py models|solvers|tables|imports SECONDS [SEED]

It is not part of the test suite. The smallest case of each fault that it finds goes into test_fuzzed.py.
"""

import os
import random
import re
import signal
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

from helpers import CASES, ROOT, SAMPLES, model
from importers.test_importers import FLOW_TABLES, GERMAN_TRACE, TRACE
from layouts import CLEAN, MEAN_OF_HOUR, WASTE, WITH_GAP
from layouts import INDEXED as WITH_INDICES
from layouts import PLANT as TAGGED
from tables.test_tables import FORMS, INDEXED, PLANT, TABLE
from workbooks import write_workbook

import reconlang
from reconlang.report.output import as_json
from reconlang.tables import cells

_TOKEN = re.compile(r"\d+\.?\d*|\w+|\+-|\.\.|\s|.")
_WORDS = [
    "0",
    "1",
    "-1",
    "0.5",
    "1e-12",
    "1e30",
    "1e300",
    "inf",
    "?",
    "%",
    "^",
    "*",
    "/",
    "+",
    "-",
    "+-",
    "~",
    "=",
    "<=",
    ">=",
    "(",
    ")",
    "[",
    "]",
    "{",
    "}",
    ",",
    ":",
    "..",
    '"',
    "#",
    "\n",
    "for",
    "in",
    "if",
    "not",
    "var",
    "const",
    "def",
    "set",
    "sum",
    "sqrt(",
    "log(",
    "abs(",
    "min(",
    "exp(",
    "unit",
    "label",
    "start",
    "at",
    "pi",
    '"K"',
    '"°C"',
    '"%"',
    '"t/h"',
    "corr(",
    "outside",
    "->",
    "\x00",
    "ξ",
    "²",
]
_BYTES = [
    b",",
    b";",
    b"\t",
    b'"',
    b"\n",
    b"\r",
    b"\0",
    b"\xff",
    b"%",
    b"-",
    b"1e999",
    b"nan",
    b"(",
    b"[",
    b"]",
    b"name",
    b"value",
    b"sd",
    b"0",
    b" (K)",
    *(b" sd", b" e", b" kg/h", b":", b"/", b"Z", b"+01:00", b" PM", b"Bad", b"192", b"Total", b"Summary"),
    *(b"time", b"tag", b"unit", b"Quality", b"feed", b"made"),
]


def mutated(parts, pool, rng):
    parts = list(parts)
    for _ in range(rng.choice([1, 1, 2, 4])):
        i = rng.randrange(len(parts) + 1)
        j = rng.randrange(len(parts) + 1)
        parts[i : i + rng.choice([0, 1, 1, 3])] = rng.choice(
            [[], [rng.choice(pool)], parts[j : j + rng.choice([1, 1, 8])]]
        )
    return parts


def still_valid(text, rng):
    """Changes that keep the syntax, so that the solvers are reached."""
    names = re.findall(r"^(\w+) +~", text, re.MULTILINE) or ["1"]
    parts = _TOKEN.findall(re.sub("#.*", "", text))
    for _ in range(rng.choice([1, 2, 4])):
        i = rng.choice(
            [
                k
                for k, part in enumerate(parts)
                if (part[0].isdigit() or part in (*names, *"+-*=")) and "~" not in parts[k : k + 5]
            ]
        )
        if parts[i] in "+-*=":
            parts[i] = rng.choice(["<=", ">="] if parts[i] == "=" else "+-*/")
        else:
            changes = [
                f"{rng.choice(['sqrt', 'abs', 'log', 'exp'])}({parts[i]})",
                f"{parts[i]}^2",
                rng.choice(names),
            ]
            parts[i] = rng.choice(["0", "1", "2", "1e-6", "1e6"] if parts[i][0].isdigit() else changes)
    lines = [line for line in "".join(parts).splitlines() if "=" not in line or rng.random() > 0.1]
    return "\n".join(
        lines
        + [f"{rng.choice(names)} {rng.choice(['>=', '<='])} {rng.choice([0, 1, 50])}"] * rng.randrange(2)
    )


def imported(file, sd):
    """An importer may refuse a file. But what it writes must compile, unless the file's units disagree."""
    text = reconlang.import_model(file, sd=sd)
    try:
        return reconlang.loads(text, "numpy")
    except reconlang.InputError as error:
        assert "unit " in text and "syntax" not in {d.code for d in error.diagnostics}, error
        raise


def attempts(kind, rng, folder):
    """Endless pairs of an input, and what to do with it."""
    texts = [
        path.read_text(encoding="utf-8")
        for place in (SAMPLES, CASES)
        for path in sorted(place.glob("*.recon"))
    ]
    texts += re.findall(
        r"```recon\n(.*?)```", (ROOT / "docs" / "language.md").read_text(encoding="utf-8"), re.DOTALL
    )
    tables = [
        *FORMS.values(),
        'name,value,sd,unit,distribution\nfeed,1,5%,t/h,\nÖl,,,,"uniform(1, 2)"\n'.encode(),
        b"gas,year,f,f sd\nN2,2020,1,2\nH2,2021,3,4\n",
    ]
    tables += [
        write_workbook(folder / f"seed.{suffix}", {"Data": TABLE}).read_bytes()
        for suffix in ("xls", "xlsx", "ods")
    ]
    plant, tagged = model(f"{PLANT}; {INDEXED}; const k = 1"), model(f"{TAGGED}; {WASTE}")
    layouts = [text for group in (CLEAN, WITH_GAP, MEAN_OF_HOUR, WITH_INDICES) for text in group.values()]
    while True:
        if kind == "tables":
            if rng.random() < 0.3:
                chosen, parts = plant, [bytes([byte]) for byte in rng.choice(tables)]
            else:  # whole cells and words, so that more of the changes reach the later stages
                chosen, parts = tagged, re.findall(rb"\w+|\W", rng.choice(layouts).encode())
            content = b"".join(mutated(parts, _BYTES, rng))
            (folder / "data").write_bytes(content)
            options = rng.choice([{}, {}, {"every": "1h"}, {"every": "1d", "skip_unknown": True}])
            data = reconlang.DataFile(folder / "data", **options)
            cells.MANY_CELLS = rng.choice([0, 10**9])  # with polars, and without
            method = rng.choice([chosen.wls, chosen.wls_rows])
            yield f"{options} {content[:300]}", lambda method=method, data=data: method(data)
        elif kind == "imports":
            seed = rng.choice([rng.choice([TRACE, GERMAN_TRACE]), rng.choice(list(FLOW_TABLES.values()))])
            pool = _BYTES + [word.encode() for word in [*_WORDS, "|", "±", "“", "'", "source", "year"]]
            content = b"".join(mutated(re.findall(rb"\w+|\W", seed.encode()), pool, rng))
            (folder / "data").write_bytes(content)
            sd = "5%" if seed in FLOW_TABLES.values() else None
            yield str(content), lambda sd=sd: imported(folder / "data", sd).check()
        elif kind == "models":
            text = "".join(mutated(_TOKEN.findall(rng.choice(texts)), _WORDS, rng))
            yield text, lambda text=text: reconlang.loads(text, "numpy").check()
        else:
            text, method = still_valid(rng.choice(texts), rng), rng.choice(["wls", "audit", "fuzzy", "mcmc"])
            options = {
                "mcmc": {"draws": 400, "seed": 1},
                "wls": rng.choice([{}, {"eliminate": True}, {"loss": "welsch"}]),
            }.get(method, {})
            yield (
                f"{method} {options}\n{text}",
                lambda t=text, m=method, o=options: getattr(reconlang.loads(t, "numpy"), m)(**o),
            )


class TookTooLong(BaseException):
    pass


def give_up(*_):
    raise TookTooLong


def main(kind, seconds, seed="0"):
    warnings.simplefilter("error", RuntimeWarning)
    warnings.simplefilter("ignore", reconlang.ReconWarning)
    signal.signal(signal.SIGALRM, give_up)
    deadline, faults, count, solved = time.monotonic() + float(seconds), {}, 0, 0
    with tempfile.TemporaryDirectory() as folder:
        os.environ["RECONLANG_CACHE"] = folder
        for given, attempt in attempts(kind, random.Random(seed), Path(folder)):
            if time.monotonic() > deadline:
                break
            count += 1
            signal.alarm(30)
            try:
                result = attempt()
                as_json(result.to_dict()), repr(result)
                solved += 1
            except reconlang.ReconError as error:
                as_json(error.to_dict()), str(error)
            except (Exception, TookTooLong) as error:
                frame = [
                    f
                    for f in traceback.extract_tb(error.__traceback__)
                    if "reconlang" in f.filename or f.name == "main"
                ][-1]
                fault = (
                    f"{type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}: "
                    f"{str(error)[:100]}"
                )
                faults[fault] = min(faults.get(fault, given), given, key=len)
            signal.alarm(0)
    for fault, given in faults.items():
        print(f"{fault}\n    {given!r}")
    print(f"{count:,} inputs, {solved:,} solved, {len(faults)} kinds of fault")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
