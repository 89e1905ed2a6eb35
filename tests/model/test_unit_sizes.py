"""The common units are those of pint, and need no pint."""

import sys

import pint
from helpers import SAMPLES, execute

from reconlang.model import unit_lookup
from reconlang.model.unit_sizes import COMMON


def test_pint_gives_each_common_unit_the_same_size():
    assert {name: unit_lookup.from_pint(name) for name in COMMON} == COMMON


def test_no_name_in_pint_looks_like_a_square_or_a_cube():
    names = [name for name in pint.UnitRegistry() if name[:-1].isalpha()]
    assert names and not [name for name in names if name.endswith(("2", "3"))]


def test_common_units_do_not_load_pint(tmp_path):
    script = (
        "import sys, reconlang\nfor path in sys.argv[1:]: reconlang.load(path)\nprint('pint' in sys.modules)"
    )
    paths = [SAMPLES / f"{name}.recon" for name in ("cohorts", "metals", "steam_cycle")]
    assert execute([sys.executable, "-c", script, *paths], {"RECONLANG_CACHE": tmp_path}).out.split() == [
        "False"
    ]
