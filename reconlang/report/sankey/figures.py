"""Chooses the diagrams of a figure or a report, and keeps their number and size in bounds."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...runtime.problem.diagnostics import bad_input, listing, require
from ...runtime.problem.system import System
from ...runtime.results.base import Result
from ..flowsheet import Layer, Members, Stream, Values, layers_of, streams_of, values_of
from .choice import Choice
from .svg import Drawing, document, draw

_MOST_DRAWN = 250  # flows in one diagram
_PART = 100  # flows that are drawn of a larger one
_REPORT_FLOWS = 7000  # over all diagrams of a report, which then takes a few seconds and megabytes
_COST_OF_DIAGRAM = 4  # in flows, for its heading and key


class _Chosen(NamedTuple):
    layer: Layer
    members: list[Members]  # of the diagrams that fit the choice


def _substance_names(layer: Layer) -> set[str]:
    return {layer.unit, layer.dimension, *re.findall(r"\w+", f"{layer.unit} {layer.dimension}")}


def _fits(layer: Layer, members: Members, wanted: str) -> bool:
    return any(wanted in (member, f"{name}={member}") for name, member in zip(layer.sets, members))


def _options(layer: Layer, diagrams: Sequence[Members]) -> dict[str, list[str]]:
    return {name: list(dict.fromkeys(own)) for name, own in zip(layer.sets, zip(*diagrams))}


def choose(system: System, choice: Choice) -> list[_Chosen]:
    """Refuses a choice that leaves nothing to draw, and says what there is."""
    scale, layers = choice.scale, layers_of(system)
    require(scale is None or 0 < scale < math.inf, f"scale must be a number above 0, not {scale}.")
    if not layers:
        raise bad_input("bad-option", "This model has no flows to draw. Declare them as: flow NAME: A -> B")
    wanted = choice.members()
    if choice.substance is not None:
        named = [layer for layer in layers if choice.substance == layer.unit]
        named = named or [layer for layer in layers if choice.substance in _substance_names(layer)]
        layers, wanted = (
            named or layers,
            wanted + [choice.substance] * (not named),
        )  # a set may list substances
    chosen = [
        _Chosen(layer, [own for own in layer.flows if all(_fits(layer, own, one) for one in wanted)])
        for layer in layers
    ]
    if not any(own.members for own in chosen):
        offers = dict.fromkeys(
            "; ".join(
                [f"flows in {layer.unit or 'no unit'}"]
                + [
                    f"{name} {listing(own, 8, 'or')}"
                    for name, own in _options(layer, list(layer.flows)).items()
                ]
            )
            for layer in layers
        )
        asked = listing([f"'{one}'" for one in wanted])
        raise bad_input("bad-option", f"No diagram is of {asked}. There are: {'. Or: '.join(offers)}.")
    return [own for own in chosen if own.members]


def _is_marked(stream: Stream) -> bool:
    return stream.suspect or stream.kind == "leak"


def _first_shown(diagrams: dict[Members, list[Stream]], among: list[Members]) -> Members:
    """One with a suspect flow or a leak. Otherwise the last year, and the first of other members."""
    among = [own for own in among if any(map(_is_marked, diagrams[own]))] or among
    for k in range(len(among[0])):
        member = among[-1 if among[0][k].isdigit() else 0][k]
        among = [own for own in among if own[k] == member]
    return among[0]


def _part(streams: list[Stream]) -> list[Stream]:
    """The flows around a marked one, or else around the largest. Nodes at the rim become a boundary."""
    ranked = sorted(range(len(streams)), key=lambda i: (not _is_marked(streams[i]), -abs(streams[i].size)))
    inner = [
        [node for node, is_open in ((own.source, own.enters), (own.target, own.leaves)) if not is_open]
        for own in streams
    ]
    touching = defaultdict(list)
    for i in ranked:
        for node in inner[i]:
            touching[node].append(i)
    queue, whole, kept = list(inner[ranked[0]]), set(), {ranked[0]}
    for node in queue:
        if node not in whole and len(kept) < _PART:
            whole.add(node)
            kept.update(touching[node][:_PART])
            queue += [other for i in touching[node][:_PART] for other in inner[i]]
    return [
        own._replace(enters=own.source not in whole, leaves=own.target not in whole)
        for own in map(streams.__getitem__, sorted(kept))
    ]


def _drawing(
    system: System, values: Values, title: str, which: str, streams: list[Stream], scale: float | None
) -> Drawing:
    caption = f"{values.caption}{which and ', '}{which}, {values.uncertainty}."
    if len(streams) > _MOST_DRAWN:
        centre = "a suspect one or a leak" if any(map(_is_marked, streams)) else "the largest"
        count, streams = len(streams), _part(streams)
        caption += f" Shown are {len(streams)} of {count:,} flows, around {centre}."
    if values.leak_caveat and any(stream.kind == "leak" for stream in streams):
        caption += f" {values.leak_caveat}"
    if not system.spec.flows:
        caption += " The model declares no flows, so one side of each balance is taken as its inflows."
    return draw(streams, title, caption, scale)


def _which(layer: Layer, members: Members) -> str:
    return ", ".join(f"{name} {member}" for name, member in zip(layer.sets, members))


def as_svg(result: Result, choice: Choice) -> str:
    """A diagram for each substance that fits the choice, one under another."""
    system, values, drawings = result.system, values_of(result), list[Drawing]()
    if values is None:
        raise bad_input("bad-option", "This result has no flows to draw. Use wls, mcmc, fuzzy or compare.")
    for layer, members in choose(system, choice):
        diagrams = streams_of(system, values, layer)
        shown = _first_shown(diagrams, members)
        title = "" if drawings else system.spec.title or ""
        drawings.append(_drawing(system, values, title, _which(layer, shown), diagrams[shown], choice.scale))
    return document(drawings, system.spec.title or values.caption)


def _thinned(layer: Layer, among: list[Members], first: Members, most: int) -> list[Members]:
    """At most so many, by taking evenly spaced members of the longest sets."""
    options = list(_options(layer, among).values())
    counts = list(map(len, options))
    while math.prod(counts) > most:
        counts[counts.index(max(counts))] -= 1
    kept = []
    for own, count, shown in zip(options, counts, first):
        places = np.linspace(0, len(own) - 1, count).round().astype(int)
        places[np.abs(places - own.index(shown)).argmin()] = own.index(shown)
        kept.append({own[place] for place in places})
    return [members for members in among if all(one in own for one, own in zip(members, kept))]


def for_report(result: Result, choice: Choice) -> tuple[str, str, dict[str, object]] | None:
    """The heading, a caption, and the diagrams that a reader can choose from. `choice` narrows them."""
    system, values = result.system, values_of(result)
    if values is None or (choice == Choice() and not layers_of(system)):
        return None
    chosen, layers, left_out = choose(system, choice), [], 0
    for layer, members in chosen:
        diagrams = streams_of(system, values, layer)
        first = _first_shown(diagrams, members)
        cost = min(len(diagrams[first]), _MOST_DRAWN) + _COST_OF_DIAGRAM
        kept = members
        if len(members) > (most := max(1, _REPORT_FLOWS // (cost * len(chosen)))):
            kept = _thinned(layer, members, first, most)
        left_out += len(members) - len(kept)
        figures = [
            document([_drawing(system, values, "", _which(layer, own), diagrams[own], choice.scale)], "")
            for own in kept
        ]
        by = f"by {listing(layer.sets)}" if layer.sets else ""
        layers.append(
            {
                "title": " ".join(filter(None, [layer.unit, by])) or "total",
                "sets": list(_options(layer, kept).items()),
                "members": kept,
                "figures": figures,
                "first": first,
            }
        )
    caption = f"To keep this page small, {left_out:,} diagrams are left out. Draw any of them with --member."
    return values.caption, caption if left_out else "", {"layers": layers}
