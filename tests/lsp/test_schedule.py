"""Which text is checked when, with a checker whose answers the test releases."""

import asyncio
import sys

import pytest

from reconlang.lsp import checker, schedule
from reconlang.lsp.check import Findings
from reconlang.lsp.workspace import Workspace


class HeldChecker:
    def __init__(self):
        self.started, self.answers, self.cancelled = asyncio.Queue(), asyncio.Queue(), []

    async def start(self):
        pass

    stop = start

    async def check(self, model):
        self.started.put_nowait(model.root.text)
        try:
            return await self.answers.get()
        except asyncio.CancelledError:
            self.cancelled.append(model.root.text)
            raise


class Rig:
    def __init__(self):
        self.files, self.checker, self.published = Workspace(), HeldChecker(), asyncio.Queue()
        self.schedule = schedule.Schedule(self.files, self.checker, self._publish)
        self.running = asyncio.create_task(self.schedule.run())

    def _publish(self):
        self.published.put_nowait([own.model.root.text for own in self.schedule.checked.values()])

    def write(self, text, uri="untitled:1"):
        self.files.put(uri, text)
        self.schedule.notify()


def run(story):
    asyncio.run(asyncio.wait_for(story(), 60))


@pytest.fixture(autouse=True)
def short_pause(monkeypatch):
    monkeypatch.setattr(schedule, "PAUSE", 0.01)


def test_keystrokes_share_a_check_and_an_answer_for_old_text_is_dropped():
    async def story():
        rig = Rig()
        for text in ("v", "va", "var"):
            rig.write(text)
            await asyncio.sleep(0)
        assert await rig.checker.started.get() == "var"
        rig.write("var x")
        rig.checker.answers.put_nowait(Findings([]))
        assert await rig.checker.started.get() == "var x"
        rig.checker.answers.put_nowait(Findings([]))
        assert (await rig.published.get(), rig.checker.cancelled) == (["var x"], [])

    run(story)


@pytest.mark.parametrize("uri", ["untitled:1", "untitled:2"])
def test_a_slow_check_gives_way_to_newer_text_in_any_file(uri, monkeypatch):
    monkeypatch.setattr(schedule, "GRACE", 0.01)

    async def story():
        rig = Rig()
        rig.write("slow")
        await rig.checker.started.get()
        await asyncio.sleep(5 * schedule.GRACE)
        assert rig.checker.cancelled == []
        rig.write("new", uri)
        assert (await rig.checker.started.get(), rig.checker.cancelled) == ("new", ["slow"])

    run(story)


def test_a_stream_of_requests_does_not_put_off_the_check():
    async def story():
        rig = Rig()
        rig.write("var x")
        while rig.checker.started.empty():
            rig.schedule.notice(rig.files.models()[0])
            await asyncio.sleep(0)
        assert rig.checker.started.get_nowait() == "var x"

    run(story)


def test_a_process_that_dies_or_is_cancelled_is_replaced(monkeypatch):
    """The stand-in answers each job with its text, but dies at one text and never answers another."""
    stand_in = """if True:
        import pickle, sys, time
        text = ""
        while text != "die":
            time.sleep(600 * (text == "hang"))
            answer = pickle.dumps(text)
            sys.stdout.buffer.write(len(answer).to_bytes(8) + answer)
            sys.stdout.flush()
            _, text, _ = pickle.load(sys.stdin.buffer)
    """
    monkeypatch.setattr(checker, "_COMMAND", (sys.executable, "-c", stand_in))

    async def story():
        own, files = checker.Checker(), Workspace()

        def check(text):
            return own.check(files.model_of(files.put("untitled:1", text)))

        assert [note.code for note in (await check("die")).diagnostics] == ["check-stopped"]
        assert await check("first") == "first"
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(check("hang"), 0.05)
        assert await check("second") == "second"
        await own.stop()

    run(story)
