"""Tied layouts: those with the same least mean distance from a block to its nearest depot."""

from functools import cache

import numpy as np

from av_gym._scenario.storage import load_scenario

Layout = tuple[tuple[int, int], ...]
MOST_PLAYED = 14  # of one size: every tie of up to five depots
_SIDE, _STARTS, _MOVES = 7, 40, 40
_BLOCKS = np.indices((_SIDE, _SIDE)).reshape(2, -1).T
_DISTANCES = np.abs(_BLOCKS[:, None] - _BLOCKS).sum(axis=2).astype(np.int8)
_NUMBERS = np.arange(_SIDE**2).reshape(_SIDE, _SIDE)
_SYMMETRIES = np.array([np.rot90(side, turns).ravel() for side in (_NUMBERS, _NUMBERS.T) for turns in range(4)])


def played_layouts(depots: int) -> tuple[Layout, ...]:
    return tied_layouts(depots)[:MOST_PLAYED]


@cache
def tied_layouts(depots: int) -> tuple[Layout, ...]:
    """The layout that `depots=N` places, then the ties that a search finds: each shape once, then their images.

    Mirrored and turned images count, since the first depots get the spare vehicles and win ties of distance.
    """
    placed = tuple(row * _SIDE + col for row, col in load_scenario("paper", depots=depots).depots)
    shapes = [_images(placed)]
    if depots < len(_BLOCKS):
        found = _search(depots, int(_DISTANCES[list(placed)].min(axis=0).sum()))
        shapes += map(_images, sorted({min(_images(layout)) for layout in found} - {min(shapes[0])}))
    # Each shape starts from another image, so that a sample does not lean towards one corner.
    ordered = dict.fromkeys(images[(turn + i) % 8] for turn in range(8) for i, images in enumerate(shapes))
    return tuple(tuple(divmod(block, _SIDE) for block in layout) for layout in ordered)


def _images(layout: tuple[int, ...]) -> list[tuple[int, ...]]:
    return [tuple(image) for image in np.sort(_SYMMETRIES[:, layout]).tolist()]


def _search(depots: int, least: int) -> set[tuple[int, ...]]:
    """From random layouts, move one depot after another to a best block, and note each layout that ties."""
    random, found = np.random.default_rng(0), set()
    for _ in range(_STARTS):
        layout = random.choice(len(_BLOCKS), depots, replace=False)
        for move in range(_MOVES):
            others = np.delete(layout, move % depots)
            totals = np.minimum(_DISTANCES, _DISTANCES[others].min(axis=0, initial=2 * _SIDE)).sum(axis=1)
            layout[move % depots] = random.choice(np.flatnonzero(totals == totals.min()))
            if totals.min() == least:
                found.add(tuple(layout.tolist()))
    return found
