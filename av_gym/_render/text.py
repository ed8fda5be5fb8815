"""Draws a scene as text."""

from collections import Counter

from av_gym._render.journal import Scene
from av_gym._scenario.scenario import geography_of

_LEG_LETTERS = "prh"
_TIMELINE_MINUTES = 30


def draw_text(scene: Scene) -> str:
    rows, cols = geography_of(scene.scenario).shape
    cells = [["" for _ in range(cols)] for _ in range(rows)]
    for (row, col), idle in scene.idle.items():
        cells[row][col] = f"{{{idle}}}" if (row, col) in scene.closed else f"[{idle}]"
    vehicles = Counter(trip.whereabouts(scene.minute) for trip in scene.trips)
    for ((row, col), leg), count in sorted(vehicles.items()):
        cells[row][col] += f"{count if count > 1 else ''}{_LEG_LETTERS[leg]}"
    marks = [(lost.origin, "x") for lost in scene.rejected]
    if request := scene.request:
        marks += [(request.origin, "O"), (request.destination, "D")]
    for (row, col), mark in marks:
        cells[row][col] += mark

    def empty(row: int, col: int) -> str:
        near = request and abs(row - request.origin[0]) + abs(col - request.origin[1]) <= request.patience
        return ":" if near else "."

    width = max(len(cell) for line in cells for cell in line) + 2
    totals = scene.totals
    due = Counter(trip.request.minute + trip.loop - scene.minute for trip in scene.trips)
    lines = [
        f"minute {scene.minute} of {scene.scenario.minutes}  cost {totals['cost']:,.0f}  "
        + "  ".join(f"{name} {totals[name]}" for name in ("served", "rejected", "unreachable")),
        *("".join((cells[r][c] or empty(r, c)).center(width) for c in range(cols)).rstrip() for r in range(rows)),
        f"request {request.origin} -> {request.destination}, patience {request.patience}, loop {scene.offer.loop}"
        if request and scene.offer
        else "no request",
        "due back in 1, 2, ... minutes: "
        + (" ".join(str(due[m]) for m in range(1, min(max(due, default=0), _TIMELINE_MINUTES) + 1)) or "none"),
        "[idle] {closed}  p pickup  r ride  h way home  O origin  D destination  : patience  x rejected",
    ]
    return "\n".join(lines) + "\n"
