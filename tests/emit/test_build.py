import hashlib
import itertools
import json
import re
import shutil
import sys
import tomllib
from importlib.machinery import EXTENSION_SUFFIXES

import numpy as np
import pytest
from helpers import ROOT, SAMPLES, bare_environment, execute, find, load, model, recon
from pytest import approx

import reconlang
from reconlang.emit.library import runtime_files

USE = """
import importlib.util, json, numpy as np, plant
assert not any(map(importlib.util.find_spec, ("reconlang", "sympy", "lark", "jinja2")))
w = [{"x1": 100, "x2": 60, "x3": 40, "t2": 0.6, "t3": 0.4}[name] for name in plant.kernels.FREE]
print(json.dumps({
    "backend": plant.BACKEND,
    "wls": plant.wls()["x1"].value,
    "rows": plant.wls_rows({"x1": np.full(50, 100.0)}).values["t2"].tolist(),
    "gaps": [(gaps := plant.wls_rows({"x2": np.full(400, np.nan)})).kernel, gaps.general_share, gaps.values["x2"][0]],
    "mcmc": plant.mcmc(draws=100_000, seed=1)["x1"].sd,
    "fuzzy": plant.fuzzy().consistency,
    "residuals": plant.residuals([1, 2, 3, 4, 5]).tolist(),
    "jacobian": plant.jacobian([1, 2, 3, 4, 5]).tolist(),
    "h": dict(zip(plant.kernels.DEPENDENT, plant.h(w).tolist())),
    "free": plant.kernels.FREE,
    "log_volume": float(plant.log_volume(w)),
}))
"""


# Gamma times Dirichlet gives independent gamma flows. With the reading, goods is gamma(shape=6, scale=5).
SHOP = (
    "flow ore: outside -> Shop; flow goods: Shop -> outside; flow scrap: Shop -> outside; split t: Shop; "
    "prior ore ~ gamma(shape=6, scale=10); prior t ~ dirichlet(goods=4, scrap=2); goods ~ gamma(shape=3, scale=10)"
)
SAMPLE_SHOP = """
import json, shop
calls = []
if shop.BACKEND == "cython":
    from shop._runtime import sampler_cython as sampler
    run = sampler.run_forward
    sampler.run_forward = lambda *arguments: calls.append(1) or run(*arguments)
found = shop.mcmc(draws=8000, seed=1)
goods, scrap = found["goods"], found["scrap"]
print(json.dumps([bool(calls), goods.value, goods.sd, scrap.value, scrap.sd]))
"""


def assert_priors_are_sampled(folder, python, backend):
    """The sampler is the same for every model, so that of the package `plant` in `folder` spares a build."""
    shop = model(SHOP, backend).build(folder / "shop", solvers="mcmc")
    if backend == "cython":
        shutil.copy(
            folder / "plant" / "_runtime" / f"sampler_cython{EXTENSION_SUFFIXES[0]}", shop / "_runtime"
        )
        compile_c = [sys.executable, "-P", ROOT / "reconlang" / "emit" / "compile_c.py"]
        shutil.copy(shop / "_generated" / "equations_cython.pyx", folder)
        assert execute([*compile_c, "equations_cython", "-O0"], cwd=folder).status == 0
        shutil.copy(folder / f"equations_cython{EXTENSION_SUFFIXES[0]}", shop / "_generated")
    done = execute([python, "-c", SAMPLE_SHOP], {"PYTHONPATH": ""}, cwd=folder)
    assert done.status == 0, done.err
    is_compiled, *moments = done.json
    assert (is_compiled, moments) == (
        backend == "cython",
        approx([30, 5 * 6**0.5, 20, 10 * 2**0.5], rel=0.06),
    )


def test_package_runs_without_reconlang(tmp_path, backend):
    assert (
        recon(
            "build",
            find("transfer_coefficients.recon"),
            "-o",
            tmp_path / "source" / "plant",
            "--backend",
            backend,
        ).status
        == 0
    )
    folder = tmp_path / "source"
    if backend == "cython":
        pip = (
            sys.executable,
            "-m",
            "pip",
            "install",
            "--quiet",
            "--no-deps",
            "--no-build-isolation",
            "--no-index",
        )
        installed = execute([*pip, "--target", tmp_path / "installed", folder / "plant"])
        assert installed.status == 0, installed.err
        folder = tmp_path / "installed"
    python = bare_environment(tmp_path / "bare", ["numpy", "scipy", "highspy"])
    done = execute([python, "-c", USE], {"PYTHONPATH": ""}, cwd=folder)
    assert done.status == 0, done.err
    found = json.loads(done.out)
    assert (found["backend"], found["wls"], found["rows"], found["fuzzy"]) == (
        backend,
        approx(100),
        approx([0.6] * 50),
        approx(1),
    )
    assert found["gaps"] == [backend, 0, approx(60)]
    assert found["mcmc"] == approx(7.655, abs=0.23)
    assert (found["residuals"], found["jacobian"]) == (
        [-4, -2, -2],
        [[1, -1, -1, 0, 0], [-4, 1, 0, -1, 0], [-5, 0, 1, 0, -1]],
    )
    assert (found["free"], found["h"]) == (["x1", "t2"], approx({"x2": 60, "x3": 40, "t3": 0.4}))
    slopes = np.array([[0.6, 100], [0.4, -100], [0, -1]])
    assert found["log_volume"] == approx(np.log(np.linalg.det(np.eye(2) + slopes.T @ slopes)) / 2)
    assert_priors_are_sampled(folder, python, backend)


MIXER = "a ~ 10 +- 1; b ~ 20 +- 1; c ~ 33 +- 1; a + b = c"
TRY_ALL = """
import importlib, json, pathlib, mixer
for path in pathlib.Path("mixer").rglob("*.py"):
    importlib.import_module(".".join(path.with_suffix("").parts)) if path.name != "setup.py" else None
calls = {
    "check": lambda: mixer.check().redundancy,
    "h": lambda: mixer.h([3, 3]).size,
    "wls": lambda: mixer.wls()["a"].value,
    "wls_rows": lambda: mixer.wls_rows({"b": [20, float("nan")] * 200}).values["a"][:2].tolist(),
    "variance": lambda: mixer.variance({"a": [8, 10, 12]}, estimator="direct")["a"].sd,
    "mcmc": lambda: mixer.mcmc(draws=8000, seed=1)["a"].value,
    "fuzzy": lambda: mixer.fuzzy(spread=2).consistency,
}
for name, call in calls.items():
    try:
        calls[name] = call()
    except mixer.InputError as error:
        calls[name] = error.diagnostics[0].message
print(json.dumps(calls))
"""
ANSWERS = {
    "wls": {"wls": approx(11), "wls_rows": approx([11, 10]), "variance": approx(2)},
    "mcmc": {"mcmc": approx(11, abs=0.1)},
    "fuzzy": {"fuzzy": approx(0.5)},
}


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("solvers", ANSWERS)
def test_a_package_holds_only_the_solvers_that_were_asked_for(tmp_path, solvers):
    folder = model(MIXER, "cython").build(tmp_path / "mixer", solvers=solvers)
    files = " ".join(files_in(folder))
    words = {
        "wls": ["wls/driver.py", "results/rows.py", "rows_numpy.py", "rows_cython.pyx", "engine_cython.pyx"],
        "mcmc": ["mcmc", "results/posterior.py", "sampler_cython.pyx"],
        "fuzzy": ["fuzzy"],
    }
    assert all((word in files) == (solver in solvers) for solver in words for word in words[solver])
    assert not re.search("forward|comparison|probe", files)  # for priors, for `compare` and for the compiler
    assert ("highspy" in (folder / "pyproject.toml").read_text()) == ("fuzzy" in solvers)
    named = re.findall(r"`([\w/]+\.(?:py|json|recon))`", (folder / "README.md").read_text())
    assert set(named) - files_in(folder) == {"_numpy.py"}

    python = bare_environment(tmp_path / "bare", ["numpy", "scipy", *["highspy"] * ("fuzzy" in solvers)])
    done = execute([python, "-c", TRY_ALL], {"PYTHONPATH": ""}, cwd=tmp_path)
    assert done.status == 0, done.err
    expected = {"check": 1, "h": 1}
    for solver, answers in ANSWERS.items():
        refusal = (
            f"is not in this package, which was built without the solver '{solver}'. "
            f"Build it again with: recon build --solvers {solvers},{solver}"
        )
        expected |= answers if solver in solvers else {name: f"{name} {refusal}" for name in answers}
    assert done.json == expected


def test_two_solvers_take_the_files_of_each_and_no_more():
    alone = {solver: runtime_files([solver], False).keys() for solver in ANSWERS}
    for first, second in itertools.combinations(ANSWERS, 2):
        assert runtime_files([first, second], False).keys() == alone[first] | alone[second]


def test_a_rebuild_with_fewer_solvers_leaves_no_stale_file(tmp_path):
    folder = model(MIXER, "cython").build(tmp_path / "again" / "mixer")
    for left in ("_runtime/sampler_cython.so", "build/lib/mixer/_runtime/mcmc/driver.py", "notes.txt"):
        (folder / left).parent.mkdir(parents=True, exist_ok=True)
        (folder / left).touch()
    (tmp_path / "mixer.recon").write_text(MIXER.replace("; ", "\n"))
    assert recon("build", tmp_path / "mixer.recon", "-o", folder, "--solvers", "wls").status == 0
    fresh = model(MIXER).build(tmp_path / "mixer", solvers=["wls"])
    assert files_in(folder) == files_in(fresh) | {"notes.txt"}


@pytest.mark.parametrize(
    ("solvers", "message"),
    [
        ("wls,mcmx", "Did you mean 'mcmc'"),
        ("", "at least one"),
        ([], "at least one"),
        (None, "must be names"),
    ],
)
def test_unknown_solvers_are_refused(tmp_path, solvers, message):
    with pytest.raises(reconlang.InputError, match=message):
        model(MIXER).build(tmp_path / "mixer", solvers=solvers)
    assert not any(tmp_path.iterdir())


def test_a_package_asks_for_the_versions_that_reconlang_does(tmp_path):
    folder = model(MIXER, "cython").build(tmp_path / "mixer", solvers="fuzzy")
    ours, theirs = (tomllib.loads((own / "pyproject.toml").read_text()) for own in (ROOT, folder))
    needs = {*theirs["project"]["dependencies"], *theirs["build-system"]["requires"]}
    assert len(needs) == 5 and needs <= set(ours["project"]["dependencies"])


@pytest.mark.parametrize("name", ["bottles", "steam_cycle", "vdi2048", "two_regions"])
def test_model_json_loses_nothing(name):
    spec = load(name).system.spec
    assert json.dumps(type(spec).from_json(spec.to_json()).to_plain()) == json.dumps(spec.to_plain())


def test_kernels_hide_slacks_and_long_sums(tmp_path):
    model("x[i] ~ 1 +- 1 for i in 1..50; var y; y * sum(x[i] for i in 1..50) = 100; y <= 2 * x[1] + 5").build(
        tmp_path / "plant"
    )
    script = (
        "import plant; x = [1] * 50 + [3]; print([plant.residuals(x).tolist(), plant.jacobian(x)[:, [0, "
        "1, 50]].tolist()])"
    )
    assert json.loads(execute([sys.executable, "-c", script], cwd=tmp_path).out) == [
        [50, -4],
        [[3, 3, 50], [-2, 0, 1]],
    ]


def test_header_gives_version_and_hash(tmp_path):
    header = (load("ripps").build(tmp_path / "plant") / "__init__.py").read_text()[:300]
    assert (
        reconlang.__version__ in header
        and hashlib.sha256((SAMPLES / "ripps.recon").read_text("utf-8").encode()).hexdigest() in header
    )


def test_replaces_only_its_own_folder_and_keeps_what_was_added(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "thesis.txt").write_text("years of work")
    with pytest.raises(reconlang.InputError, match="not written by recon build"):
        load("ripps").build(tmp_path / "mine")
    (load("ripps").build(tmp_path / "plant") / "notes.txt").write_text("keep")
    load("recycle").build(tmp_path / "plant")
    assert "Dubois" in (tmp_path / "plant" / "model.recon").read_text()
    assert [(tmp_path / path).read_text() for path in ("plant/notes.txt", "mine/thesis.txt")] == [
        "keep",
        "years of work",
    ]


def test_a_failure_leaves_the_old_package_whole(tmp_path, monkeypatch):
    before = {path: path.read_bytes() for path in load("ripps").build(tmp_path / "plant").rglob("*.*")}
    write, calls = type(tmp_path).write_text, iter(range(1000))

    def full_disk(path, *arguments, **options):
        if next(calls) == 10:
            raise OSError(28, "No space left on device")
        return write(path, *arguments, **options)

    monkeypatch.setattr(type(tmp_path), "write_text", full_disk)
    with pytest.raises(reconlang.InputError, match="No space left"):
        load("recycle").build(tmp_path / "plant")
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


@pytest.mark.parametrize("name", ["my-plant", "class", "numpy", "2020"])
def test_a_name_that_cannot_be_imported_is_refused(tmp_path, name):
    assert recon("build", find("ripps.recon"), "-o", tmp_path / name).status == 2
    assert not any(tmp_path.iterdir())
