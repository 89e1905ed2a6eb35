"""Greedy colouring, which says what can be changed together without one change hiding another."""

import numpy as np

from ..arrays import Array


def greedy_colours(groups: Array, members: Array, count: int) -> Array:
    """Labels for `count` members, under which no two of one group are alike; -1 for one that is in no group."""
    used: dict[int, set[int]] = {}
    groups_of: dict[int, list[int]] = {}
    for group, member in zip(groups.tolist(), members.tolist()):
        groups_of.setdefault(member, []).append(group)
    colours = np.full(count, -1)
    for member, own in groups_of.items():
        taken = set().union(*(used.setdefault(group, set()) for group in own))
        colours[member] = colour = min(set(range(len(taken) + 1)) - taken)
        for group in own:
            used[group].add(colour)
    return colours
