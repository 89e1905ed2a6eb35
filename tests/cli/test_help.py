import re

import pytest
from helpers import recon
from typer.main import get_command

from reconlang.cli.commands import app
from reconlang.report import output

COMMANDS = get_command(app).commands


def page(*command):
    done = recon(*command, "--help")
    assert done.status == 0
    return done.out


@pytest.mark.parametrize("name", COMMANDS)
def test_each_option_is_explained_and_only_those_that_take_a_value_show_one(name):
    text = page(name)
    assert f"\n  {name} " in page() and not re.search(r"[<{]|None", text)
    for option in COMMANDS[name].params:
        assert option.help.endswith(".")
        if option.param_type_name == "option":
            value = re.search(rf"^  (?:-\w, )?{option.opts[0]}\b(?: (\S+))?", text, re.MULTILINE)[1]
            assert value == (None if option.is_flag else option.metavar)


def test_usage_names_what_is_required_and_options_name_their_defaults():
    assert page("import").startswith("Usage: recon import FILE -o MODEL [OPTIONS]\n")
    assert "kind of test. Default: 0.05." in " ".join(page("wls").split())


@pytest.mark.parametrize(
    ("name", "formats"),
    [("check", output.RESULT_FORMATS), ("mcmc", output.FLOW_FORMATS), ("audit", output.AUDIT_FORMATS)],
)
def test_every_output_format_is_named(name, formats):
    option = next(own for own in COMMANDS[name].params if "-o" in own.opts)
    assert set(re.findall(r"\.\w+", option.help)) == set(formats)
