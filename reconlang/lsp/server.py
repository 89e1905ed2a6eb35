"""The Language Server Protocol, on standard input and output."""

import asyncio
import sys
from collections import defaultdict

from lsprotocol import types
from pygls.lsp.server import LanguageServer

from ..version import __version__
from . import completion, diagnostics, hover, outline
from .checker import Checker
from .names import Model
from .schedule import Schedule
from .worker import take_standard_output
from .workspace import Workspace

_TRIGGERS = ['"', "[", "~"]  # besides letters, these open the list of completions


class Server(LanguageServer):
    def __init__(self) -> None:
        # Whole texts, since pygls also ends a line at a form feed and so misplaces partial changes.
        super().__init__(
            name="recon", version=__version__, text_document_sync_kind=types.TextDocumentSyncKind.Full
        )
        self.files = Workspace()
        self.schedule = Schedule(self.files, Checker(), self.publish)
        self.checking: asyncio.Task[None] | None = None
        self.was_shut_down = False
        self._published: set[str] = set()

    def publish(self) -> None:
        """Sends the diagnostics of each file that is as it was when checked, and clears those of files that left."""
        by_uri: dict[str, list[types.Diagnostic]] = defaultdict(list)
        versions: dict[str, int | None] = {}
        for checked in self.schedule.checked.values():
            versions |= {document.uri: document.version for document in checked.model.documents}
            for document, diagnostic in diagnostics.located(checked.model, checked.diagnostics):
                if diagnostic not in by_uri[document.uri]:  # two models may include one file
                    by_uri[document.uri].append(diagnostic)
        for uri in sorted(versions.keys() | self._published):
            version, opened = versions.get(uri), self.files.open.get(uri)
            if uri not in versions or version == (opened.version if opened else None):
                self.text_document_publish_diagnostics(
                    types.PublishDiagnosticsParams(uri, by_uri[uri], version)
                )
        self._published = set(versions)

    def model_at(self, uri: str) -> Model:
        model = self.files.model_of(self.files.open[uri])
        self.schedule.notice(model)
        return model


server = Server()


@server.feature(types.INITIALIZE)
def _initialize(params: types.InitializeParams) -> None:
    agreed = server.workspace.position_encoding
    server.files.encoding = types.PositionEncodingKind(agreed).value
    server.checking = asyncio.create_task(server.schedule.run())


@server.feature(types.SHUTDOWN)
def _shutdown(params: None) -> None:
    server.was_shut_down = True
    if server.checking:
        server.checking.cancel()


@server.feature(types.TEXT_DOCUMENT_DID_OPEN)
@server.feature(types.TEXT_DOCUMENT_DID_CHANGE)
def _change(params: types.DidOpenTextDocumentParams | types.DidChangeTextDocumentParams) -> None:
    uri = params.text_document.uri
    server.files.put(uri, server.workspace.get_text_document(uri).source, params.text_document.version)
    server.schedule.notify()


@server.feature(types.TEXT_DOCUMENT_DID_CLOSE)
def _close(params: types.DidCloseTextDocumentParams) -> None:
    server.files.open.pop(params.text_document.uri, None)
    server.schedule.notify()


@server.feature(types.TEXT_DOCUMENT_DID_SAVE)
@server.feature(types.WORKSPACE_DID_CHANGE_WATCHED_FILES)
def _change_on_disk(params: object) -> None:
    server.schedule.notify()


@server.feature(types.TEXT_DOCUMENT_HOVER)
def _hover(params: types.HoverParams) -> types.Hover | None:
    document = server.files.open.get(params.text_document.uri)
    if not document or not (word := document.word_at(document.offset(params.position))):
        return None
    model = server.model_at(document.uri)
    text = hover.hover(word, model, *server.schedule.facts(model))
    return types.Hover(types.MarkupContent(types.MarkupKind.Markdown, text), word.range) if text else None


@server.feature(types.TEXT_DOCUMENT_DEFINITION)
def _definition(params: types.DefinitionParams) -> list[types.Location] | None:
    document = server.files.open.get(params.text_document.uri)
    if not document or not (word := document.word_at(document.offset(params.position))):
        return None
    model = server.model_at(document.uri)
    if included := model.links.get((document, word.offset)):
        return [types.Location(included.uri, included.range(0, 0))]
    return [types.Location(own.document.uri, own.range) for own in model.definitions(word)] or None


@server.feature(types.TEXT_DOCUMENT_COMPLETION, types.CompletionOptions(trigger_characters=_TRIGGERS))
def _complete(params: types.CompletionParams) -> types.CompletionList | None:
    if not (document := server.files.open.get(params.text_document.uri)):
        return None
    return completion.complete(document, document.offset(params.position), server.model_at(document.uri))


@server.feature(types.TEXT_DOCUMENT_DOCUMENT_SYMBOL)
def _outline(params: types.DocumentSymbolParams) -> list[types.DocumentSymbol] | None:
    document = server.files.open.get(params.text_document.uri)
    return outline.outline(document) if document else None


def serve() -> int:
    """Answers an editor until it leaves. The status is 0 if it asked for a shutdown first, as the protocol says."""
    if sys.stdin.isatty():
        print("This is a language server, which an editor starts. It now waits for one.", file=sys.stderr)
    server.start_io(sys.stdin.buffer, take_standard_output())
    return 0 if server.was_shut_down else 1
