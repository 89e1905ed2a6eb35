"""Models with known answers, through the command line. cases/cases.toml says where each answer is from."""

import json
import shlex
import tomllib

import pytest
from helpers import CASES, find, recon

KNOWN = tomllib.loads((CASES / "cases.toml").read_text(encoding="utf-8"))


def holds(got, want, within):
    if isinstance(want, list):
        return len(got) == len(want) and all(holds(g, w, within) for g, w in zip(got, want))
    if isinstance(want, bool | str):
        return got == want
    if not isinstance(want, dict):
        return got == pytest.approx(want, abs=within, rel=0)
    if "null" in want:
        return got is None
    if "has" in want:
        return want["has"] in json.dumps(got, ensure_ascii=False)
    return holds(got, want["near"], want["within"]) if "near" in want else got >= want["min"]


@pytest.mark.parametrize("name", KNOWN)
def test_known_answer(name, backend):
    case = KNOWN[name]
    arguments = [
        find(word) if word.endswith((".recon", ".csv")) else word for word in shlex.split(case["run"])
    ]
    done = recon(*arguments, "--json", "--backend", backend)
    assert done.status == case.get("exit", 0), done.err
    document = done.json
    assert "no-cython" not in [diagnostic["code"] for diagnostic in document["diagnostics"]]
    for path, want in case["expect"].items():
        got = document
        for step in path.split("/"):
            got = got[int(step) if isinstance(got, list) else step]
        assert holds(got, want, case.get("within", 1e-6)), f"{path} is {got}, not {want}"
