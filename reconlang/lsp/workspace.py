"""The files that the editor has open, those that they include, and the models that they make together."""

import contextlib
import os

from ..runtime.problem.diagnostics import InputError
from ..syntax import includes
from ..syntax.source import Mistake
from .document import Document
from .names import Model
from .paths import file_key, path_from, uri_from


class Workspace:
    def __init__(self, encoding: str = "utf-16") -> None:
        """`encoding` is the one in whose units the editor counts columns."""
        self.encoding = encoding
        self.open: dict[str, Document] = {}  # by URI; the one that changed last comes last
        self._saved: dict[str, tuple[tuple[int, int], Document]] = {}  # by path, with the time and the size

    def put(self, uri: str, text: str, version: int = 0) -> Document:
        """Opens a file, or replaces its text."""
        self.open.pop(uri, None)
        self.open[uri] = Document(uri, path_from(uri), text, self.encoding, version)
        return self.open[uri]

    def _opened(self, path: str) -> Document | None:
        key = file_key(path)
        return next((document for document in self.open.values() if document.key == key), None)

    def _unsaved(self, path: str) -> str | None:
        document = self._opened(path)
        return document.raw if document else None

    def _from_disk(self, path: str) -> Document:
        state = os.stat(path)
        stamp = state.st_mtime_ns, state.st_size
        if path not in self._saved or self._saved[path][0] != stamp:
            text, _ = includes.read(path, None)
            self._saved[path] = stamp, Document(uri_from(path), path, text, self.encoding)
        return self._saved[path][1]

    def _model_from(self, root: Document) -> Model:
        documents, links = [root], {}
        for document in documents:  # it grows on the way
            for name, at in document.includes:
                with contextlib.suppress(Mistake, InputError, OSError):  # the check reports these
                    path = includes.path_of(name, document.path, at, self._unsaved)
                    known = next((own for own in documents if own.key == file_key(path)), None)
                    links[document, at] = known or self._opened(path) or self._from_disk(path)
                    if not known:
                        documents.append(links[document, at])
        return Model(tuple(documents), links)

    def models(self) -> list[Model]:
        """One for each open file, unless it is a part of another. Files that include each other both count."""
        every = [self._model_from(document) for document in self.open.values()]
        return [
            model
            for model in every
            if not any(model.root in other.documents and other.root not in model.documents for other in every)
        ]

    def model_of(self, document: Document) -> Model:
        """The model that an open file is, or else the first that it is a part of."""
        holding = [model for model in self.models() if document in model.documents]
        return min(holding, key=lambda model: (model.root is not document, model.root.uri))
