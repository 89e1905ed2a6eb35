"""The names that a file declares, in the order of its text."""

from lsprotocol import types

from . import hover
from .document import Document, Word
from .names import Model

_ICONS = {
    "variable": types.SymbolKind.Variable,
    "constant": types.SymbolKind.Constant,
    "set": types.SymbolKind.Enum,
    "function": types.SymbolKind.Function,
    "equation": types.SymbolKind.Operator,
}


def outline(document: Document) -> list[types.DocumentSymbol]:
    """Each name once, where it is first declared."""
    alone, entries = Model((document,), {}), []
    for name, words in document.declarations.items():
        for kind in {word.kind for word in words} & _ICONS.keys():
            entries.append(alone.declarations(name, [kind]))
    return [_symbol(words) for words in sorted(entries, key=lambda own: (own[0].offset, own[0].token_index))]


def _symbol(declarations: list[Word]) -> types.DocumentSymbol:
    first = declarations[0]
    return types.DocumentSymbol(
        first.name, _ICONS[first.kind], first.statement_range, first.range, detail=hover.summary(declarations)
    )
