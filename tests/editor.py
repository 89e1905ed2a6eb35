"""An editor for tests and benchmarks: pygls' client, talking to `recon lsp` over standard input and output."""

import asyncio
import itertools
import os

from helpers import command
from lsprotocol import types
from pygls.lsp.client import LanguageClient

_GIVE_UP = 120  # seconds; only a server that hangs takes so long


class _Client(LanguageClient):
    def __init__(self):
        super().__init__("tests", "1")
        self.faults, self.status, self.log = [], None, None

    def report_server_error(self, error, source):
        self.faults.append(error)

    async def server_exit(self, server):
        self.status, self.log = server.returncode, (await server.stderr.read()).decode()


class Editor:
    """Files are named by their URIs, and lines and columns count from 0."""

    def __init__(self, encodings=None, cwd=None, **environment):
        self._runner, self.client = asyncio.Runner(), _Client()
        self._versions = itertools.count(1)
        self.version, self.published = {}, []
        self.client.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(lambda own: self.published.append(own))
        self.client.feature(types.WINDOW_SHOW_MESSAGE)(lambda own: self.client.faults.append(own))
        self._runner.run(
            self.client.start_io(*command("lsp", "--stdio"), cwd=cwd, env=os.environ | environment)
        )
        wishes = types.ClientCapabilities(
            general=types.GeneralClientCapabilities(position_encodings=encodings)
        )
        self.capabilities = self._ask("initialize", types.InitializeParams(wishes)).capabilities
        self.client.initialized(types.InitializedParams())

    def _ask(self, method, params):
        async def answer():
            return await asyncio.wait_for(self.client.protocol.send_request_async(method, params), _GIVE_UP)

        return self._runner.run(answer())

    def write(self, uri, text):
        """Opens the file, or changes it."""
        is_open, version = uri in self.version, next(self._versions)
        self.version[uri] = version
        if is_open:
            whole = types.TextDocumentContentChangeWholeDocument(text)
            file = types.VersionedTextDocumentIdentifier(version=version, uri=uri)
            self.client.text_document_did_change(types.DidChangeTextDocumentParams(file, [whole]))
        else:
            file = types.TextDocumentItem(uri, "recon", version, text)
            self.client.text_document_did_open(types.DidOpenTextDocumentParams(file))

    def close(self, uri):
        del self.version[uri]
        self.client.text_document_did_close(
            types.DidCloseTextDocumentParams(types.TextDocumentIdentifier(uri))
        )

    def wait_until(self, holds):
        async def poll():
            while not holds():
                assert self.client.status is None, self.client.log
                await asyncio.sleep(0.005)

        self._runner.run(asyncio.wait_for(poll(), _GIVE_UP))

    def diagnostics(self, uri, fitting=lambda found: True):
        """Waits until the last ones sent for the file are of its present version, and fit."""

        def latest():
            return next((own for own in reversed(self.published) if own.uri == uri), None)

        self.wait_until(
            lambda: (own := latest()) and own.version == self.version.get(uri) and fitting(own.diagnostics)
        )
        return list(latest().diagnostics)

    def _at(self, method, kind, uri, line, column):
        file = types.TextDocumentIdentifier(uri)
        return self._ask(method, kind(text_document=file, position=types.Position(line, column)))

    def hover(self, *place):
        return self._at(types.TEXT_DOCUMENT_HOVER, types.HoverParams, *place)

    def definition(self, *place):
        return self._at(types.TEXT_DOCUMENT_DEFINITION, types.DefinitionParams, *place)

    def completion(self, *place):
        return self._at(types.TEXT_DOCUMENT_COMPLETION, types.CompletionParams, *place)

    def outline(self, uri):
        params = types.DocumentSymbolParams(types.TextDocumentIdentifier(uri))
        return self._ask(types.TEXT_DOCUMENT_DOCUMENT_SYMBOL, params)

    def leave(self, shut_down=True):
        """The server's exit status, and what it wrote to standard error."""
        if shut_down:
            self._ask(types.SHUTDOWN, None)
        self.client.exit(None)
        self._runner.run(asyncio.wait_for(self.client.stop(), _GIVE_UP))
        self._runner.close()
        assert self.client.faults == []
        return self.client.status, self.client.log


def span(place):
    return place.start.line, place.start.character, place.end.line, place.end.character
