"""How long an editor waits for `recon lsp`, on a bilinear plant of 2,000 variables."""

import statistics
import tempfile
from collections import defaultdict
from pathlib import Path

from editor import Editor
from networks import plant

from .common import Figure, timed

PROCESSES = 402
ROUNDS = 9


def run():
    text, times = plant(PROCESSES, bilinear=True, unmeasured=0.1)[2], defaultdict(list)
    uri, last_line = Path(tempfile.gettempdir(), "plant.recon").as_uri(), text.count("\n")

    def after_typing(name, line, request, *place):
        seconds, answer = timed(lambda: editor.write(uri, text + line) or request(uri, *place))
        times[name].append(seconds)
        return answer

    seconds, editor = timed(Editor)
    times["Start"].append(seconds)
    after_typing("First diagnostics", "", editor.diagnostics)
    for k in range(ROUNDS):
        assert after_typing("Hover", f"m{k} +", editor.hover, last_line, 0)
        assert after_typing("Completion", f"m{k} + m", editor.completion, last_line, 6).items
        assert after_typing("Definition", f"m{k} + m1", editor.definition, last_line, 0)
        assert len(after_typing("Outline", f"m{k} + m1 =", editor.outline)) >= 2000
        assert after_typing("Diagnostics, with an error", f"m{k} = typo", editor.diagnostics)
        after_typing("Diagnostics and classes, with no error", f"var extra{k}", editor.diagnostics)
    editor.write(uri, text)
    for _ in range(1000):
        times["Hover while a check runs"].append(timed(lambda: editor.hover(uri, 0, 0))[0])
        if editor.published[-1].version == editor.version[uri]:
            break
    editor.leave()
    for name, own in times.items():
        yield Figure(f"{name}, ms", 1000 * statistics.median(own), f"at most {1000 * max(own):.0f}")
