"""The model's own words in generated code: they can be read there, and can change nothing."""

import ast
import keyword
import re

import numpy as np
import pytest
from helpers import find, kernels, model
from pytest import approx

from reconlang.emit import extension, printer, render
from reconlang.emit.names import identifier

PARTS = ("equations", "rows", "reduction")
# Keywords, macros and builtins, the names that the modules use or make, and names that fold to one another.
AWKWARD = """
    lambda class None print exec int sum range np x exp sqrt absolute step NAN errno I NULL sizeof cdef double
    complex include DEF gil cython Py_ssize_t values constants residual size jacobian point points lane lanes
    LANES result sd test newton block_0 given doubts BACKEND FREE address __import__ __debug__ _ __ _1 lambda_
    part_1 a_reading a_step a_1 x0 t0 ﬁ fi ª µ μ K k ℌ H ξ Öl расход 流量 x1 x₁ 😀 🙂
""".split()  # noqa: SIM905


def text_of(text, part, backend="numpy"):
    return model(text).kernels.text((part, None), backend)


@pytest.mark.parametrize("backend", ["numpy", "cython"])
@pytest.mark.parametrize(
    ("part", "lines"),
    [
        ("equations", ["# Line 12: P1: m1 + m2 + m4 = m3", "] = m1 + m2 + m4 - m3", "] = -tc34  # by m3"]),
        ("rows", ["P3_residual = m5 - m6 - m7", "m1_offset = m1_reading - m1", "m1_sd = sqrt("]),
        ("reduction", ["FREE = [3, 4]  # m1 and m3", "# Line 15: m4 = tc34 * m3\n    tc34 = m4 / m3"]),
    ],
)
def test_code_is_written_in_the_models_names(part, lines, backend):
    text = text_of(find("flowsheet.recon").read_text(encoding="utf-8"), part, backend)
    assert [line for line in lines if line not in text] == []


def test_a_changed_name_shows_the_models_spelling():
    text = text_of(
        "a[1] ~ 1 +- 1; a_1 ~ 2 +- 1; lambda ~ 3 +- 1; x ~ 6 +- 1; a[1] + a_1 + lambda = x", "equations"
    )
    assert re.findall(r"(\w+) = values\[\d\](.*)", text) == [
        ("a_1_", "  # a[1]"),
        ("a_1", ""),
        ("lambda_", "  # lambda"),
        ("x", ""),
    ]


def test_the_whole_statement_is_quoted():
    text = text_of(
        "flow a: outside -> Mill; flow b: Mill -> outside; a ~ 1 +- 1; var c; c = a +  # why; 2 * b",
        "equations",
    )
    assert "# Line 5: c = a + 2 * b\n" in text and re.search(r"# Balance of Mill \(line \d\): a = b\n", text)


def test_a_shape_shows_its_first_and_last_term_and_still_shares_its_build():
    def loop(name, count):
        return f"const k = 2; var {name}[1..{count}], y; step[i]: y * {name}[i] = k for i in 1..{count}"

    first, second = (text_of(own, "equations", "cython") for own in (loop("a", 60), loop("b", 90)))
    assert (
        "# 60 terms of this shape. The first and the last:\n"
        "#   Line 3, as step[1]: step[i]: y * a[i] = k for i in 1..60\n"
        "#     with coefficient = 1.0, v0 = y, v1 = a[1]\n"
    ) in first
    assert "v1 = a[60]\n" in first and "coefficient = -1.0, p0 = k\n" in first
    name_of = extension._module_name  # noqa: SLF001
    assert name_of(first) == name_of(second) != name_of(first.replace("v0 * v1", "v0 + v1"))


def with_names(names, member="m", remark=""):
    """Each name is a constant, with its position for a value. The rest calls for a Newton block."""
    constants = "; ".join(f"const {name} = {k}" for k, name in enumerate(names))
    total = " + ".join(f"{name} * a[1]" for name in names)
    return (
        f'title "{remark}"; set s = {{"{member}"}}; {constants}; var a[1..2] start 1; a[1] ~ 1 +- 1; '
        f'b[j] ~ 9 +- 1 for j in s; E[j]: {total} = b[j] + 0 * b["{member}"] for j in s; '
        f"a[2] + exp(a[2]) = sqrt(a[1]) # {remark}"
    )


def skeleton(source):
    """The syntax tree, with each name replaced by the order of its first appearance in its function."""
    tree = ast.parse(source)
    for statement in tree.body:
        order = {}
        for node in ast.walk(statement):
            for field in ("id", "arg"):
                if isinstance(name := getattr(node, field, None), str):
                    setattr(node, field, order.setdefault(name, len(order)))
    return ast.dump(tree)


@pytest.fixture
def awkward(monkeypatch):
    monkeypatch.setattr(render, "UNROLLED_SIZE", 1000)
    member = "*/ \\ ''' $x0 ${c1} $IMPORTS {{ 1 / 0 }} ??/ \u2028 \x0c \x85 __import__('os')"
    return with_names(AWKWARD, member, member)


@pytest.mark.parametrize("part", PARTS)
def test_a_users_words_leave_the_program_the_same(awkward, part):
    plain = with_names([f"plain{k}" for k in range(len(AWKWARD))])
    assert skeleton(text_of(awkward, part)) == skeleton(text_of(plain, part))


def test_awkward_names_give_the_right_numbers(awkward, backend, monkeypatch):
    monkeypatch.setattr(extension, "_flags", lambda: ["-O0"])  # a quicker build
    monkeypatch.setattr(extension, "_machine", lambda: "not optimised")
    generated, total = kernels(awkward, backend), sum(range(len(AWKWARD)))
    equations, rows, reduction = generated.equations(), generated.rows(0), generated.reduction((0,), 0)
    assert {equations.BACKEND, rows.BACKEND, reduction.BACKEND} == {backend}
    constants = np.arange(float(len(AWKWARD)))
    residual, _, jacobian = generated.system.evaluate(np.array([[4.0, 0.0, 1.0]]), constants[None])
    assert (residual[0], jacobian[0]) == (approx([4 * total - 1, -1]), approx([total, -1, -0.25, 2]))

    values = np.array([[1.0], [0.3], [0.0]])
    reduction.complete(values, constants, np.ones(3), np.zeros(1), np.zeros(1))
    assert values[:, 0] == approx([1, 0, total])

    readings, found = np.array([[1.0], [0.1], [total + 1.0]]), [np.zeros((3, 1)) for _ in range(3)]
    statistic, doubts = np.zeros(1), np.ones(1)
    rows.reconcile(readings, np.ones((3, 1)), np.zeros((0, 1)), constants[:, None], *found, statistic, doubts)
    assert (statistic[0], found[0][0, 0] - 1) == approx((1 / (1 + total**2), total / (1 + total**2)))


def test_no_keyword_or_macro_is_a_local_name(awkward):
    declared = set(re.findall(r"cdef double (\w+) = constants", text_of(awkward, "equations", "cython")))
    assert len(declared) == len(AWKWARD) and {"x", "ξ", "расход", "errno_", "I_", "int_"} <= declared
    assert not declared & {
        *keyword.kwlist,
        "NAN",
        "errno",
        "I",
        "NULL",
        "double",
        "int",
        "exp",
        "np",
        "size",
        "address",
    }


def test_any_character_gives_a_name_that_python_reads_as_written():
    characters = map(chr, [*range(0x3400), *range(0xF900, 0x10000), *range(0x1D400, 0x1D800)])
    names = sorted({identifier(f"{character}\u0301{character}") for character in characters})
    assert [node.id for node in ast.parse(f"[{', '.join(names)}]").body[0].value.elts] == names


def test_a_comment_stays_on_its_line():
    line = printer.comment("".join(map(chr, range(0x3000))) + " **// //** ??\\?/")
    assert len(line.splitlines()) == 1 and not re.search(r"\*/|/\*|\?\?|[\\$\x00]", line)


@pytest.mark.parametrize("backend", ["numpy", "cython"])
@pytest.mark.parametrize(
    "source",
    [
        "a ~ 1 +- 1; b ~ 2 +- 1; a = b",
        "const k[i] = i for i in 1..120; a ~ 1 +- 1; var b; b = sum(k[i] * a for i in 1..120) + normal_cdf(a)",
        'include "steam"; p ~ 5 +- 1 unit "bar"; var T unit "°C"; T = saturation_T(p)',
    ],
    ids=["linear", "by shape", "steam"],
)
def test_a_module_uses_all_that_it_imports_and_defines(source, backend):
    for text in filter(None, (text_of(source, part, backend) for part in PARTS)):
        code = re.sub(r'(?s)""".*?"""', "", re.sub("#.*", "", text))
        imported = re.findall(
            r"(\w+)(?:,|$)", "\n".join(re.findall(r"import (?:\([^)]*|.*)", code)), re.MULTILINE
        )
        defined = re.findall(r"(?m)^c?def [^(=\n]*?(\w+)\(", code) + re.findall(r"(IF97\w+) = ", code)
        unused = {name for name in imported + defined if len(re.findall(rf"\b{name}\b", code)) == 1}
        assert len(unused) == 1 and unused <= {"evaluate", "reconcile", "complete"}
