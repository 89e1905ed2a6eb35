"""Draws one diagram. Styles are plain attributes, which every drawing program reads."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from ...runtime.problem.diagnostics import require
from ..digits import plain, with_range, with_sd
from ..document import printable
from ..flowsheet import Stream
from .columns import End, Link, Node, Route
from .crossings import arrange
from .geometry import ARROW, Box, Geometry, Path
from .labels import Wish, place_labels
from .text import FONTS, LINE_HEIGHT, NAME_SIZE, VALUE_SIZE, Label, Line, wrapped

SCALE_PIXELS = 100  # the width of a flow that is as large as the scale
_WIDEST = 2000  # pixels; a scale that asks for more is a slip
_THINNEST = 1.2
_FEW_FLOWS = 45  # up to here, every flow gets room for its name and value
_VERY_FEW_FLOWS = 15  # up to here, all count as large, and the widest is thinner
_LARGE = 0.1  # of the largest flow; these always show their values
_WIDENINGS = 5  # tries to make room for them
_MARGIN = 16
_LEAST_WIDTH = 520

_INK = {"name": "#1c2733", "value": "#2f3b48", "alarm": "#8c1a0e"}
_BARS = {"process": "#2b3a4a", "boundary": "#8793a0"}
_UNCERTAINTY = {
    0.05: ("under 5%", "#7fb0dd"),
    0.15: ("5 to 15%", "#a3d3c6"),
    0.3: ("15 to 30%", "#ecdc9a"),
    math.inf: ("over 30%", "#d8c3ab"),
}
_SUSPECT, _LEAK = ("suspect", "#ec8f85"), ("leak", "#b5368c")
_OPEN_ENDS = {"flow": "", "stock": "Stock change", "leak": "Leak"}
_NO_SD, _UNKNOWN = ("not known", "#c9ced4"), ("unknown flow, not to scale", "#8d97a2")


class Drawing(NamedTuple):
    width: float
    height: float
    body: str


def document(drawings: Sequence[Drawing], title: str) -> str:
    """One under another."""
    parts, height = [], 0.0
    for drawing in drawings:
        parts.append(f'<g transform="translate(0 {height:.0f})">\n{drawing.body}\n</g>')
        height += drawing.height
    width, height = math.ceil(max(drawing.width for drawing in drawings)), math.ceil(height)
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" class="sankey" role="img" width="{width}" '
            f'height="{height}" viewBox="0 0 {width} {height}" font-family="{FONTS}">',
            f"<title>{escape(printable(title))}</title>",
            _rectangle(Box(0, 0, width, height), 'fill="#fff"'),
            *parts,
            "</svg>\n",
        ]
    )


def _rectangle(box: Box, style: str) -> str:
    size = f'width="{box.right - box.left:.1f}" height="{box.bottom - box.top:.1f}"'
    return f'<rect x="{box.left:.1f}" y="{box.top:.1f}" {size} {style}/>'


def _text(line: Line, x: float, top: float, anchor: str = "start") -> str:
    place = f'x="{x:.1f}" y="{top + 0.97 * line.size:.1f}" text-anchor="{anchor}"'
    return f'<text {place} font-size="{line.size}" fill="{_INK[line.role]}">{escape(line.text)}</text>'


def _label(label: Label, box: Box, anchor: str = "middle") -> str:
    x = {"start": box.left, "middle": (box.left + box.right) / 2, "end": box.right}[anchor]
    parts, top = [], box.top
    for line in label.lines:
        parts.append(_text(line, x, top, anchor))
        top += LINE_HEIGHT * line.size
    return "".join(parts)


def _style(stream: Stream) -> tuple[str, str]:
    """Its entry in the key, and its colour."""
    if stream.kind == "leak" or stream.suspect:
        return _LEAK if stream.kind == "leak" else _SUSPECT
    if stream.value is None or stream.sd is None:
        return _UNKNOWN if stream.value is None else _NO_SD
    relative = stream.sd / abs(stream.value) if stream.value else float(stream.sd > 0)
    return next((style for limit, style in _UNCERTAINTY.items() if relative < limit), _NO_SD)


def _amount(stream: Stream, common_unit: str | None) -> str:
    if stream.value is None:
        return "unknown"
    unit = stream.unit if stream.unit != common_unit else ""
    if stream.support is None:
        figures = with_sd(stream.value, stream.sd or None)
    else:
        figures = with_range(stream.value, *stream.support)
    return printable(" ".join(filter(None, [*figures, unit])))


def _words(name: str) -> str:
    return " ".join(name.replace("_", " ").split())


def _own_name(stream: Stream) -> str:
    """Empty if it only repeats the names of its ends."""
    name = stream.label or stream.name
    own, ends = (
        set(re.findall(r"[^\W_]+", text.casefold())) for text in (name, f"{stream.source} {stream.target} to")
    )
    return "" if own <= ends or stream.kind == "leak" else name


def _link(stream: Stream, largest: float) -> Link:
    ends = [End(stream.source, stream.enters), End(stream.target, stream.leaves)]
    source, target = reversed(ends) if stream.size < 0 else ends
    return Link(source, target, round(stream.typical / largest, 4))


def _round_number(most: float) -> float:
    power = 10.0 ** math.floor(math.log10(most))
    return power * max(step for step in (1, 2, 5) if step == 1 or step * power <= most)


class _Diagram:
    def __init__(self, streams: Sequence[Stream], scale: float | None) -> None:
        self.streams, self.is_small = streams, len(streams) <= _FEW_FLOWS
        self.unit, factor = Counter((s.unit, s.factor) for s in streams).most_common(1)[0][0]
        self.largest = max(abs(stream.size) for stream in streams) / factor
        self.scale = scale or (self.largest or 1) * (1.5 if len(streams) <= _VERY_FEW_FLOWS else 0.85)
        require(
            self.largest / self.scale * SCALE_PIXELS <= _WIDEST,
            f"scale is the flow that is drawn {SCALE_PIXELS} pixels wide, and {self.scale:g} is too small for a "
            f"diagram whose largest flow is {plain(self.largest)}.",
        )
        self.sizes = [abs(stream.size) / factor for stream in streams]
        widths = [max(size / self.scale * SCALE_PIXELS, _THINNEST) for size in self.sizes]
        typical = max(stream.typical for stream in streams) or 1
        arrangement = arrange(tuple(_link(stream, typical) for stream in streams))
        labels, wishes = self._labels(arrangement.routes)
        spans = [0.0] * len(streams)
        for wish in wishes:
            spans[wish.flow] = wish.labels[0].width if wish.is_needed or self.is_small else 0
        for _ in range(_WIDENINGS):
            self.geometry = Geometry(arrangement, widths, labels, spans)
            self.rows = self.geometry.rows()
            self.placed = place_labels(self.geometry, self.rows, wishes)
            crowded = [wish for wish in wishes if wish.is_needed and wish.flow not in self.placed]
            if not crowded:
                break
            for wish in crowded:
                spans[wish.flow] += wish.labels[-1].width

    def _labels(self, routes: list[Route]) -> tuple[dict[Node, Label], list[Wish]]:
        """A flow with an open end has its text there. The others wish for a place on their band."""
        labels, wishes = {}, []
        for i, (stream, route) in enumerate(zip(self.streams, routes)):
            is_marked = stream.suspect or stream.kind == "leak"
            value = [Line(_amount(stream, self.unit), VALUE_SIZE, "alarm" if is_marked else "value")]
            value += [Line("suspect", VALUE_SIZE, "alarm")] * stream.suspect
            own = _own_name(stream)
            ends = route[0], route[-1]
            for node in ends:
                labels[node] = Label(tuple(wrapped(_words(node.name), NAME_SIZE, "name")))
            if tip := next((end for end in reversed(ends) if end.kind in ("entry", "exit")), None):
                end = _words(tip.name) or _OPEN_ENDS[stream.kind]
                names = [end, own if self.is_small or is_marked or not end else ""]
                role = "alarm" if stream.kind == "leak" else "name"
                lines = [line for name in names for line in wrapped(name, VALUE_SIZE, role, 13)]
                labels[tip] = Label((*lines, *value))
                continue
            choices = [Label(tuple(value))]
            if own and (self.is_small or is_marked):
                choices.insert(0, Label((*wrapped(own, VALUE_SIZE, "name", 14), *value)))
            is_large = len(routes) <= _VERY_FEW_FLOWS or self.sizes[i] >= _LARGE * self.largest
            wishes.append(Wish(i, choices, is_marked or is_large))
        wishes.sort(key=lambda wish: (not self.streams[wish.flow].suspect, -self.sizes[wish.flow]))
        return labels, wishes

    def _band(self, stream: Stream, path: Path, width: float) -> str:
        colour, line = _style(stream)[1], f'd="{"".join(path.commands)}" fill="none"'
        dashes = ' stroke-dasharray="5 3"' * (stream.value is None)
        hint = escape(printable(f"{stream.name}: {_amount(stream, None)}"))
        parts = [
            f'<path {line} stroke="#fff" stroke-width="{width + 1:.1f}"/>',
            f'<path class="flow" {line} stroke="{colour}" stroke-width="{width:.2f}"{dashes}>'
            f"<title>{hint}</title></path>",
        ]
        if path.arrow:
            x, y, direction = path.arrow
            half, fill = (width / 2 + 2.5, colour) if direction > 0 else (4, _BARS["process"])
            corners = f"M{x - 0.3:.1f} {y - half:.1f}l{direction * ARROW} {half:.1f}l{-direction * ARROW} {half:.1f}z"
            parts.append(f'<path d="{corners}" fill="{fill}"/>')
        return "".join(parts)

    def row(self, frame: Box) -> str:
        """What lies in the frame, in the diagram's own coordinates."""
        geometry, parts = self.geometry, []
        for i in sorted(range(len(self.streams)), key=lambda i: (i not in geometry.sides, -self.sizes[i])):
            across = [x for x, _ in geometry.paths[i].points]
            if min(across) < frame.right and max(across) > frame.left:
                parts.append(self._band(self.streams[i], geometry.paths[i], geometry.widths[i]))
        for x, column in zip(geometry.x, geometry.columns):
            for node in column if frame.left < x < frame.right else ():
                if node.kind in _BARS:
                    parts.append(_rectangle(geometry.bar(node), f'rx="1.5" fill="{_BARS[node.kind]}"'))
                anchor = {"entry": "end", "exit": "start"}.get(node.kind, "middle")
                parts.append(_label(geometry.labels[node], geometry.label_box(node), anchor))
        for i, (label, box) in self.placed.items():
            if frame.left <= box.left < frame.right:
                if geometry.widths[i] < VALUE_SIZE:
                    parts.append(_rectangle(box, 'rx="3" fill="#fff" fill-opacity="0.7"'))
                parts.append(_label(label, box))
        return "\n".join(filter(None, parts))

    def key(self, top: float, width: float) -> tuple[str, float]:
        """The scale and the colours that are used, and where they end."""
        size = _round_number(0.3 * self.scale)
        used = set(map(_style, self.streams))
        classes = [style for style in (*_UNCERTAINTY.values(), _NO_SD) if style in used]
        entries = [
            (
                f"{plain(size)} {printable(self.unit or '')}".strip(),
                "#aab3bd",
                size / self.scale * SCALE_PIXELS,
            ),
            *[("Uncertainty:", "", 0.0)] * bool(classes),
            *((*style, 10.0) for style in (*classes, _SUSPECT, _LEAK, _UNKNOWN) if style in used),
        ]
        parts, x, y = [], float(_MARGIN), top + 15
        for text, colour, height in entries:
            line, swatch = Line(text, VALUE_SIZE, "value"), 30 * bool(colour)
            if x + swatch + line.width > width - _MARGIN:
                x, y = _MARGIN, y + 26
            if colour:
                parts.append(_rectangle(Box.around(x + 12, y, 24, height), f'fill="{colour}"'))
            parts.append(_text(line, x + swatch, y - LINE_HEIGHT * VALUE_SIZE / 2))
            x += swatch + line.width + (14 if colour else 6)
        return "".join(parts), y + 15


def _cut_mark(x: float, top: float, height: float, number: int) -> str:
    """Where one row of a long diagram ends and the next goes on."""
    line = f'<path d="M{x:.1f} {top:.1f}v{height:.1f}" stroke="{_BARS["boundary"]}" stroke-dasharray="3 3"/>'
    return line + _text(Line(f"({number})", VALUE_SIZE, "value"), x, top - 16, "middle")


def draw(streams: Sequence[Stream], title: str, caption: str, scale: float | None = None) -> Drawing:
    """One diagram, with its heading and key.

    Args:
        streams: The flows.
        title: The first line; may be empty.
        caption: What the flows are. Their unit is added.
        scale: The flow that is drawn `SCALE_PIXELS` wide. By default it suits the largest.
    """
    diagram = _Diagram(streams, scale)
    width = max(_LEAST_WIDTH, *(row.right - row.left + 2 * _MARGIN for row in diagram.rows))
    caption += f" Values are in {diagram.unit}." if diagram.unit else ""
    if any(stream.size < 0 for stream in streams):
        caption += " A negative flow is drawn the way that it really runs."
    heading = Label(
        (
            *wrapped(title, 17, "name", int(width / 13)),
            *wrapped(caption, VALUE_SIZE + 1, "value", int(width / 8)),
        )
    )
    width = max(width, heading.width + 2 * _MARGIN)
    parts = [_label(heading, Box(_MARGIN, _MARGIN, width, 0), "start")]
    top = 1.5 * _MARGIN + heading.height
    for k, row in enumerate(diagram.rows):
        across, down = row.right - row.left, row.bottom - row.top
        if len(diagram.rows) == 1:
            shift = f"{(width - across) / 2 - row.left:.1f} {top - row.top:.1f}"
            parts.append(f'<g transform="translate({shift})">\n{diagram.row(row)}\n</g>')
        else:
            top += _MARGIN
            size, view = f"{across:.1f} {down:.1f}", f"{row.left:.1f} {row.top:.1f}"
            parts.append(
                f'<svg x="{_MARGIN}" y="{top:.1f}" width="{across:.1f}" height="{down:.1f}" '
                f'viewBox="{view} {size}">\n{diagram.row(row)}\n</svg>'
            )
            parts += [_cut_mark(_MARGIN, top, down, k)] * (k > 0)
            parts += [_cut_mark(_MARGIN + across, top, down, k + 1)] * (k + 1 < len(diagram.rows))
        top += down + _MARGIN / 2
    key, bottom = diagram.key(top, width)
    return Drawing(width, bottom + _MARGIN, "\n".join([*parts, key]))
