"""The pages of --help. Typer's own differ from version to version, and some give every flag a value."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

import typer
from typer.core import TyperCommand, TyperGroup

Function = TypeVar("Function", bound=Callable[..., Any])

_NAME_WIDTH = 26  # a longer name has its text on the next line


def _entry(parameter: Any) -> tuple[str, str]:
    """What to type, and what it does."""
    if parameter.param_type_name == "argument":
        return parameter.metavar, parameter.help
    names, text = ", ".join(sorted(parameter.opts, key=len)), parameter.help
    if parameter.is_flag:
        return names, text
    if parameter.required:
        text += " Required."
    elif parameter.default is not None:
        default = parameter.default
        text += f" Default: {default:g}." if isinstance(default, float) else f" Default: {default}."
    return f"{names} {parameter.metavar}", text + (" May be repeated." if parameter.multiple else "")


def _write_parameters(command: Any, context: Any, formatter: Any) -> None:
    sections = defaultdict(list)
    for parameter in command.get_params(context):
        heading = getattr(parameter, "rich_help_panel", None) or f"{parameter.param_type_name.title()}s"
        sections[heading].append(_entry(parameter))
    for heading, entries in sections.items():
        with formatter.section(heading):
            formatter.write_dl(entries, col_max=_NAME_WIDTH)


class _Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        parameters: list[Any] = self.params
        needed = [
            own.metavar if own.param_type_name == "argument" else f"{min(own.opts, key=len)} {own.metavar}"
            for own in parameters
            if own.required
        ]
        formatter.write_usage(ctx.command_path, " ".join([*needed, "[OPTIONS]"]))
        self.format_help_text(ctx, formatter)
        _write_parameters(self, ctx, formatter)


class _Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        formatter.write_usage(ctx.command_path, "COMMAND ...")
        self.format_help_text(ctx, formatter)
        with formatter.section("Commands"):
            formatter.write_dl(
                [(name, (own.help or "").split("\n\n")[0]) for name, own in self.commands.items()]
            )
        _write_parameters(self, ctx, formatter)
        formatter.write_paragraph()
        formatter.write_text(f"'{ctx.command_path} COMMAND --help' lists the options of a command.")


class Program(typer.Typer):
    """A Typer application whose commands all have these pages."""

    def __init__(self) -> None:
        super().__init__(
            cls=_Group,
            add_completion=False,
            pretty_exceptions_enable=False,
            context_settings={"help_option_names": ["-h", "--help"]},
        )

    def command(self, *names: Any, **settings: Any) -> Callable[[Function], Function]:
        return super().command(*names, cls=_Command, **settings)
