"""Decides when to check which model, and keeps what the checks found."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import NamedTuple

from ..runtime.problem.diagnostics import Diagnostic
from .check import Facts
from .checker import Checker
from .names import Model
from .workspace import Workspace

PAUSE = 0.25  # seconds without a keystroke before a check starts
GRACE = 1.5  # seconds that a check of older text may go on; about what a new process takes to start


class Checked(NamedTuple):
    model: Model
    diagnostics: list[Diagnostic]
    facts: Facts
    facts_of: Model | None  # the last version that had no error


class Schedule:
    def __init__(self, workspace: Workspace, checker: Checker, publish: Callable[[], None]) -> None:
        """`publish` is called whenever `checked` has changed."""
        self.workspace, self.checker, self.publish = workspace, checker, publish
        self.checked: dict[str, Checked] = {}  # by the URI of the model's own file
        self._changed = asyncio.Event()
        self._is_idle = True

    def notify(self) -> None:
        """Says that some file may have changed."""
        self._changed.set()

    def notice(self, model: Model) -> None:
        """Not every editor says when an included file changes on disk. This never puts off a check that is due."""
        if self._is_idle and self._is_due(model):
            self.notify()

    def facts(self, model: Model) -> tuple[Facts, bool]:
        """What is known of a model's names, and whether it holds for the present text."""
        checked = self.checked.get(model.root.uri)
        return (checked.facts, checked.facts_of == model) if checked else ({}, False)

    def _is_due(self, model: Model) -> bool:
        return model.root.uri not in self.checked or self.checked[model.root.uri].model != model

    async def run(self) -> None:
        """Until it is cancelled."""
        try:
            while True:
                await self.checker.start()
                self._is_idle = True
                await self._changed.wait()
                self._is_idle = False
                while self._changed.is_set():
                    self._changed.clear()
                    await asyncio.sleep(PAUSE)
                self._forget_closed()
                while not self._changed.is_set() and (model := self._most_urgent()):
                    await self._check(model)
        finally:
            await self.checker.stop()

    def _most_urgent(self) -> Model | None:
        """Of the models that are due, the one that was typed in last, so that a slow one holds up no other."""
        order = {document: rank for rank, document in enumerate(self.workspace.open.values())}
        due = filter(self._is_due, self.workspace.models())
        return max(due, key=lambda model: max(order.get(own, 0) for own in model.documents), default=None)

    def _forget_closed(self) -> None:
        if gone := self.checked.keys() - {model.root.uri for model in self.workspace.models()}:
            self.checked = {uri: checked for uri, checked in self.checked.items() if uri not in gone}
            self.publish()

    async def _check(self, model: Model) -> None:
        running = asyncio.create_task(self.checker.check(model))
        try:
            while not (await asyncio.wait([running], timeout=GRACE))[0]:
                if self._most_urgent() != model:
                    return
        finally:
            running.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await running
        if model not in self.workspace.models():
            return
        findings, earlier = running.result(), self.checked.get(model.root.uri)
        facts = (findings.facts, model) if findings.facts else earlier[2:] if earlier else ({}, None)
        self.checked[model.root.uri] = Checked(model, findings.diagnostics, *facts)
        self.publish()
