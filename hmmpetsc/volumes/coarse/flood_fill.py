"""Which nodes of a lattice are joined within a small box of it. In 2D the third axis has one node.

A link between two neighbouring nodes is *open* if its permeability reaches a threshold, which each search has for each
axis. A node with no open link is *tight*.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import inline, kernel

JOINED, APART, TIGHT = range(3)
_PREFERENCE = 2
"""A search keeps the part that it starts in, unless another has so many times the nodes in its inner box."""


class Searches(NamedTuple):
    """Each is (searches, 3). A box runs from its low node up to, but without, its high one."""

    start: Ints
    low: Ints
    high: Ints
    threshold: Floats


@kernel
def find_anchors(links: Floats, searches: Searches, inner_low: Ints, inner_high: Ints) -> tuple[Ints, Ints]:
    """For each search, the part of the open nodes that fills most of an inner box.

    links     (nx, ny, nz, 3): the permeability from each node to the next along each axis
    returns   (searches, 3): that part's node in the inner box that is nearest to the start, or else the start
              (searches, 2): the nodes of that part, and all open nodes, in the whole box
    """
    anchors = searches.start.copy()
    sizes = np.zeros((len(anchors), 2), np.int64)
    marks, queue = _workspace(links, searches)
    for search in range(len(anchors)):
        low, high, start = searches.low[search], searches.high[search], searches.start[search]
        best_score = 0
        for i in range(low[0], high[0]):
            for j in range(low[1], high[1]):
                for k in range(low[2], high[2]):
                    if _is_tight(links, searches, search, i, j, k):
                        continue
                    sizes[search, 1] += 1
                    if marks[i, j, k] == search or not _is_within(inner_low[search], inner_high[search], i, j, k):
                        continue
                    count = _fill(links, searches, search, i, j, k, marks, queue)
                    inside, nearest, distance = _within(queue, count, inner_low[search], inner_high[search], start)
                    score = inside * _PREFERENCE if distance == 0 else inside
                    if score > best_score:
                        best_score = score
                        sizes[search, 0] = count
                        for axis in range(3):
                            anchors[search, axis] = queue[nearest, axis]
    return anchors, sizes


@kernel
def relations(links: Floats, searches: Searches, first_node: Ints, nodes: Ints) -> Ints:
    """Whether each of some (n, 3) nodes is JOINED to the start of its search, APART from it, or TIGHT.

    Those of search s are numbered from first_node[s] up to first_node[s + 1].
    """
    result = np.full(len(nodes), APART, np.int8)
    marks, queue = _workspace(links, searches)
    for search in range(len(searches.start)):
        start = searches.start[search]
        _fill(links, searches, search, start[0], start[1], start[2], marks, queue)
        for row in range(first_node[search], first_node[search + 1]):
            i, j, k = nodes[row, 0], nodes[row, 1], nodes[row, 2]
            if not _is_within(searches.low[search], searches.high[search], i, j, k):
                continue
            if _is_tight(links, searches, search, i, j, k):
                result[row] = TIGHT
            elif marks[i, j, k] == search:
                result[row] = JOINED
    return result


@kernel
def _workspace(links: Floats, searches: Searches) -> tuple[Ints, Ints]:
    """For each node the last search that has reached it, and room for the nodes of the largest box."""
    largest = 0
    for search in range(len(searches.low)):
        count = 1
        for axis in range(3):
            count *= searches.high[search, axis] - searches.low[search, axis]
        largest = max(largest, count)
    return np.full(links.shape[:3], -1, np.int32), np.empty((largest, 3), np.int32)


@inline
def _fill(links: Floats, searches: Searches, search: int, i: int, j: int, k: int, marks: Ints, queue: Ints) -> int:
    """Mark the nodes that are joined to this one, list them in `queue`, and return their count."""
    marks[i, j, k] = search
    queue[0, 0], queue[0, 1], queue[0, 2] = i, j, k
    count = 1
    done = 0
    while done < count:
        i, j, k = queue[done, 0], queue[done, 1], queue[done, 2]
        done += 1
        for axis in range(3):
            for step in (-1, 1):
                a, b, c = i + step * (axis == 0), j + step * (axis == 1), k + step * (axis == 2)
                if _is_open(links, searches, search, i, j, k, axis, step) and marks[a, b, c] != search:
                    marks[a, b, c] = search
                    queue[count, 0], queue[count, 1], queue[count, 2] = a, b, c
                    count += 1
    return count


@inline
def _is_open(links: Floats, searches: Searches, search: int, i: int, j: int, k: int, axis: int, step: int) -> bool:
    """Of the link from a node to the next (step 1) or the previous (step −1) along an axis, within the search's box."""
    there = (i if axis == 0 else j if axis == 1 else k) + step
    if there < searches.low[search, axis] or there >= searches.high[search, axis]:
        return False
    back = 1 if step < 0 else 0
    permeability = links[i - back * (axis == 0), j - back * (axis == 1), k - back * (axis == 2), axis]
    return permeability > searches.threshold[search, axis]


@inline
def _is_tight(links: Floats, searches: Searches, search: int, i: int, j: int, k: int) -> bool:
    for axis in range(3):
        for step in (-1, 1):
            if _is_open(links, searches, search, i, j, k, axis, step):
                return False
    return True


@inline
def _is_within(low: Ints, high: Ints, i: int, j: int, k: int) -> bool:
    return low[0] <= i < high[0] and low[1] <= j < high[1] and low[2] <= k < high[2]


@inline
def _within(queue: Ints, count: int, low: Ints, high: Ints, start: Ints) -> tuple[int, int, int]:
    """How many of the queue's nodes are in a box, the place of that nearest to the start, and its distance²."""
    inside = 0
    nearest = 0
    least = -1
    for place in range(count):
        i, j, k = queue[place, 0], queue[place, 1], queue[place, 2]
        if _is_within(low, high, i, j, k):
            inside += 1
            distance = (i - start[0]) ** 2 + (j - start[1]) ** 2 + (k - start[2]) ** 2
            if least < 0 or distance < least:
                least = distance
                nearest = place
    return inside, nearest, least
