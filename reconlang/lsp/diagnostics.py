"""Gives each diagnostic the stretch of text that an editor underlines."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace

from lsprotocol import types

from ..runtime.problem.diagnostics import Diagnostic
from . import statements
from .document import Document
from .names import Model
from .paths import file_key

_SEVERITIES = {
    "error": types.DiagnosticSeverity.Error,
    "warning": types.DiagnosticSeverity.Warning,
    "note": types.DiagnosticSeverity.Information,
}


def located(model: Model, diagnostics: Iterable[Diagnostic]) -> Iterator[tuple[Document, types.Diagnostic]]:
    """Each diagnostic with its file. The first error of an included file also shows on the `include` line."""
    by_key, faulty = {document.key: document for document in model.documents}, {model.root}
    for diagnostic in diagnostics:
        message = diagnostic.message
        if document := by_key.get(file_key(diagnostic.file or model.root.path)):
            place = document.range(*_extent(document, diagnostic))
        else:  # an included file that cannot be read
            document, message = model.root, f"{diagnostic.file}: {message}"
            place = document.range(*_extent(document, replace(diagnostic, line=None)))
        yield document, _shown(diagnostic, place, message)
        if diagnostic.severity == "error" and document not in faulty:
            faulty.add(document)
            message = f"In {os.path.basename(document.path)}, line {place.start.line + 1}: {message}"
            pointer = _shown(diagnostic, _include_line(model, document), message)
            pointer.related_information = [
                types.DiagnosticRelatedInformation(types.Location(document.uri, place), diagnostic.message)
            ]
            yield model.root, pointer


def _shown(diagnostic: Diagnostic, place: types.Range, message: str) -> types.Diagnostic:
    severity = _SEVERITIES[diagnostic.severity]
    return types.Diagnostic(place, message, severity=severity, code=diagnostic.code, source="recon")


def _extent(document: Document, diagnostic: Diagnostic) -> tuple[int, int]:
    """The compiler gives only a start. What has no place at all goes to the first statement."""
    if diagnostic.line is None:
        return document.spans[0] if document.spans else (0, 0)
    at = document.offset_of(diagnostic.line - 1, (diagnostic.column or 1) - 1)
    start, end = document.span_before(at) or (0, 0)
    token = next(statements.tokenize(document.text[at : max(at, end)]), None)
    if token is None:
        return at, at
    is_about_statement = at == start and f"'{token.text}'" not in diagnostic.message
    return at, end if is_about_statement else at + token.end


def _include_line(model: Model, included: Document) -> types.Range:
    """In the model's own file: the line that leads to this one."""
    including, at = next(link for link, target in model.links.items() if target is included)
    if including is not model.root:
        return _include_line(model, including)
    return including.range(at, at + len(including.text[at:].partition("\n")[0]))
