import ast
import sys

import networks
import numpy as np
import pytest
from every_function import EVERYTHING, by_hand
from helpers import SAMPLES, execute, kernels, load, needs_compiler
from pytest import approx

import reconlang

IMPORTS = (
    "import sys, reconlang\n"
    "from reconlang.kernels import CompiledKernels\n"
    "from reconlang.syntax.source import Source"
)


@pytest.mark.parametrize("copies", [1, 12], ids=["unrolled", "by shape"])
def test_every_function_and_its_derivative(backend, copies):
    system = kernels(
        f"const k = 1.5; var a, b, y[1..{copies}]; y[i] = {EVERYTHING} for i in 1..{copies}", backend
    ).system
    assert backend == system.kernels.equations().BACKEND
    x = np.random.default_rng(0).uniform(0.5, 3, (20, 2 + copies))
    a, b = x.T[:2]
    residual, _, jacobian = system.evaluate(x, np.array([[1.5]]))
    assert residual[:, -1] == approx(x[:, -1] - by_hand(a, b))
    expected = [
        (by_hand(a - 1e-6, b) - by_hand(a + 1e-6, b)) / 2e-6,
        (by_hand(a, b - 1e-6) - by_hand(a, b + 1e-6)) / 2e-6,
        np.ones(20),
    ]
    assert approx(np.array(expected), rel=1e-6) == system.dense(jacobian)[:, -1, [0, 1, -1]].T


def test_source_is_the_same_whatever_the_hash_seed(tmp_path):
    script = (
        f"{IMPORTS}\n"
        "for path in sys.argv[1:]:\n"
        "    kernels = CompiledKernels(Source(open(path, encoding='utf-8').read(), ''), 'auto')\n"
        "    print(*(kernels.text((p, None), b) for p in ('equations', 'rows', 'reduction') for b in "
        "('numpy', 'cython')))"
    )
    paths = [SAMPLES / f"{name}.recon" for name in ("ammonia", "pai_fisher", "substance_splitter")]
    first, second = (
        execute(
            [sys.executable, "-c", script, *paths],
            {"PYTHONHASHSEED": seed, "RECONLANG_CACHE": tmp_path / seed},
        )
        for seed in "12"
    )
    assert first.out == second.out and first.out.count("def reconcile") == 6


def test_cython_source_does_not_grow_with_the_model():
    small, large = (
        kernels(networks.plant(n, bilinear=True)[2]).text(("equations", None), "cython") for n in (50, 500)
    )
    assert len(large) < 1.05 * len(small)


def test_a_users_words_never_become_code(backend, tmp_path):
    trap = f"__import__('pathlib').Path('{tmp_path / 'ran'}').touch()"
    member = f"*/ \\ ''' {trap}"
    text = (
        f'title "{trap}"\nset s = {{"{member}"}}\nexec[k] ~ 2 +- 1 for k in s\nvar __import__ label '
        f'"{trap}"\n__import__ = exec["{member}"]^2 # \\'
    )
    plant, generated = reconlang.loads(text, backend), kernels(text, backend)
    assert plant.wls()["__import__"].value == approx(4)
    assert plant.audit().verified and backend == generated.equations().BACKEND
    for part in ("equations", "rows", "reduction"):
        tree = ast.dump(ast.parse(generated.text((part, None), "numpy")))
        assert "__import__" not in tree and "'exec'" not in tree and "'touch'" not in tree
    assert not (tmp_path / "ran").exists()


@needs_compiler
def test_a_warm_run_on_new_data_loads_no_compiler(tmp_path):
    script = (
        f"{IMPORTS}\n"
        "plant = reconlang.load(sys.argv[1], sys.argv[2])\n"
        "kernels = CompiledKernels(Source(open(sys.argv[1], encoding='utf-8').read(), ''), sys.argv[2])\n"
        "print(round(plant.wls({'m2': float(sys.argv[3])})['m1'].value), "
        "kernels.equations().BACKEND)\n"
        "print(sorted({'sympy', 'lark', 'jinja2', 'Cython', 'scipy', 'pint'} & sys.modules.keys()))"
    )

    def run(*arguments):
        return execute(
            [sys.executable, "-c", script, SAMPLES / "flowsheet.recon", *arguments],
            {"RECONLANG_CACHE": tmp_path},
        ).out.splitlines()

    assert run("auto", 50)[0] == "102 numpy"
    assert run("cython", 50)[0] == "102 cython"
    files = sorted(tmp_path.iterdir())
    (value, imported), expected = run("auto", 60), load("flowsheet").wls({"m2": 60})["m1"].value
    assert (value, imported, sorted(tmp_path.iterdir())) == (f"{round(expected)} cython", "[]", files)


@needs_compiler
def test_auto_builds_for_a_long_job(tmp_path, monkeypatch):
    monkeypatch.setenv("RECONLANG_CACHE", str(tmp_path))
    generated = kernels("a ~ 3 +- 1; b ~ 1 +- 1; c ~ 1 +- 1; a = b + c", "auto")
    assert [generated.rows(seconds).BACKEND for seconds in (0.1, 60)] == ["numpy", "cython"]
