"""Draws a scene as a picture."""

from collections import Counter
from functools import lru_cache
from typing import Any

from PIL import Image, ImageColor, ImageDraw, ImageFont

from av_gym._geography.grid import Block
from av_gym._render.journal import LEGS, Request, Scene, Trip
from av_gym._render.palette import BLUE, FAINT, GREEN, GREY, INK, ORANGE, PAPER, PURPLE, VERMILION
from av_gym._scenario.scenario import geography_of
from av_gym._sim.routes import longest_loop

WIDTH, HEIGHT = 400, 576  # multiples of 16, as video encoders like
_ZOOM = 2  # drawn large and then reduced, for smooth edges
_MARGIN, _MAP_TOP, _MAP_SIZE = 18, 62, 364
_LEG_COLOURS = (ORANGE, BLUE, GREEN)
_REACH = "#FBF1F6"
_REQUEST_SHIFT = 0.3  # a request is drawn in the top left of its block, clear of a depot

Point = tuple[float, float]


@lru_cache
def _font(size: int) -> Any:
    return ImageFont.load_default(size * _ZOOM)


@lru_cache
def gif_palette() -> Image.Image:
    """Every colour of a frame, and its blends with the paper. One palette for all frames keeps a GIF small."""
    colours = [ImageColor.getrgb(colour) for colour in (*_LEG_COLOURS, PURPLE, VERMILION, INK, GREY)]
    blends = [round(255 + (value - 255) * share / 3) for rgb in colours for share in (1, 2, 3) for value in rgb]
    palette = Image.new("P", (1, 1))
    palette.putpalette(blends + [value for colour in (PAPER, FAINT, _REACH) for value in ImageColor.getrgb(colour)])
    return palette


class _Canvas:
    """Drawing in the frame's own pixels, with the city's blocks mapped onto them."""

    def __init__(self, grid: tuple[int, int]) -> None:
        self.image = Image.new("RGB", (WIDTH * _ZOOM, HEIGHT * _ZOOM), PAPER)
        self._pen = ImageDraw.Draw(self.image)
        self.cell = _MAP_SIZE / max(grid)
        self._left = (WIDTH - self.cell * grid[1]) / 2
        self._top = _MAP_TOP + (_MAP_SIZE - self.cell * grid[0]) / 2

    def at(self, block: tuple[float, float]) -> Point:
        return self._left + (block[1] + 0.5) * self.cell, self._top + (block[0] + 0.5) * self.cell

    def text(self, point: Point, text: str, size: int = 12, colour: str = INK, anchor: str = "lm") -> None:
        self._pen.text((point[0] * _ZOOM, point[1] * _ZOOM), text, colour, _font(size), anchor)

    def line(self, points: list[Point], colour: str, width: float = 1) -> None:
        self._pen.line([(x * _ZOOM, y * _ZOOM) for x, y in points], colour, round(width * _ZOOM), "curve")

    def box(self, a: Point, b: Point, fill: str | None, outline: str | None = None) -> None:
        self._pen.rectangle([value * _ZOOM for value in (*a, *b)], fill, outline, _ZOOM)

    def mark(self, shape: str, point: Point, radius: float, colour: str, hollow: bool = False) -> None:
        """Each kind of thing has its own shape, so that colour is never the only cue."""
        x, y, r = point[0] * _ZOOM, point[1] * _ZOOM, max(radius, 1) * _ZOOM
        look: dict[str, Any] = {"fill": PAPER, "outline": colour, "width": 2 * _ZOOM} if hollow else {"fill": colour}
        if shape == "cross":
            for sign in (-1, 1):
                self._pen.line([(x - r, y - sign * r), (x + r, y + sign * r)], colour, max(round(r / 2.2), 2))
        elif shape == "circle":
            self._pen.ellipse([x - r, y - r, x + r, y + r], **look)
        elif shape == "square":
            self._pen.rectangle([x - r, y - r, x + r, y + r], **look)
        elif shape == "triangle":
            self._pen.polygon([(x, y - 1.2 * r), (x + 1.1 * r, y + 0.9 * r), (x - 1.1 * r, y + 0.9 * r)], **look)
        else:
            self._pen.polygon([(x, y - 1.2 * r), (x + 1.2 * r, y), (x, y + 1.2 * r), (x - 1.2 * r, y)], **look)

    def vehicle(self, point: Point, leg: int, radius: float) -> None:
        self.mark(("triangle", "circle", "diamond")[leg], point, radius, _LEG_COLOURS[leg])


def draw_frame(scene: Scene, title: str = "AV Gym") -> Image.Image:
    canvas = _Canvas(geography_of(scene.scenario).shape)
    _header(canvas, scene, title)
    _streets(canvas, scene)
    if scene.request and scene.offer:
        _route(canvas, scene.offer)
    _vehicles(canvas, scene)
    _depots(canvas, scene)
    if scene.request:
        _request(canvas, scene.request)
    for lost in scene.rejected:
        x, y = canvas.at(lost.origin)
        canvas.mark("cross", (x + canvas.cell * 0.3, y - canvas.cell * 0.33), max(canvas.cell * 0.11, 2.5), VERMILION)
    _legend(canvas)
    _timeline(canvas, scene)
    return canvas.image.reduce(_ZOOM)


def _header(canvas: _Canvas, scene: Scene, title: str) -> None:
    totals = scene.totals
    canvas.text((_MARGIN, 20), title if len(title) <= 22 else "..." + title[-19:], 17)
    canvas.text((WIDTH - _MARGIN, 20), f"cost {totals['cost']:,.0f}", 17, anchor="rm")
    canvas.text((_MARGIN, 45), f"minute {scene.minute}", 12, GREY)
    counts = "   ".join(f"{name} {totals[name]:,}" for name in ("served", "rejected", "unreachable"))
    canvas.text((WIDTH - _MARGIN, 45), counts, 12, GREY, "rm")


def _streets(canvas: _Canvas, scene: Scene) -> None:
    rows, cols = geography_of(scene.scenario).shape
    if request := scene.request:
        for row in range(rows):
            spare = request.patience - abs(row - request.origin[0])
            if spare >= 0:
                first, last = max(request.origin[1] - spare, 0), min(request.origin[1] + spare, cols - 1)
                canvas.box(canvas.at((row - 0.5, first - 0.5)), canvas.at((row + 0.5, last + 0.5)), _REACH)
    if canvas.cell >= 8:
        for row in range(1, rows):
            canvas.line([canvas.at((row - 0.5, -0.5)), canvas.at((row - 0.5, cols - 0.5))], FAINT)
        for col in range(1, cols):
            canvas.line([canvas.at((-0.5, col - 0.5)), canvas.at((rows - 0.5, col - 0.5))], FAINT)
    canvas.box(canvas.at((-0.5, -0.5)), canvas.at((rows - 0.5, cols - 0.5)), None, GREY)


def _route(canvas: _Canvas, offer: Trip) -> None:
    origin, destination = offer.request.origin, offer.request.destination
    for start, end, width in ((offer.start, origin, 1), (origin, destination, 3)):
        corners = (start, (start[0], end[1]), end)
        canvas.line([canvas.at((row - _REQUEST_SHIFT, col - _REQUEST_SHIFT)) for row, col in corners], PURPLE, width)


def _request(canvas: _Canvas, request: Request) -> None:
    radius = max(min(canvas.cell * 0.15, 9), 4)
    for block, hollow in ((request.destination, True), (request.origin, False)):
        canvas.mark(
            "square", canvas.at((block[0] - _REQUEST_SHIFT, block[1] - _REQUEST_SHIFT)), radius * 0.8, PURPLE, hollow
        )


def _depots(canvas: _Canvas, scene: Scene) -> None:
    depots = set(scene.scenario.depots)
    for block, idle in scene.idle.items():
        is_depot, point = block in depots, canvas.at(block)
        half = max(min(canvas.cell * (0.21 if canvas.cell > 40 else 0.36), 16), 6 if len(depots) <= 150 else 1.5)
        if not is_depot:
            half = min(half, canvas.cell * 0.4)
        fill = PAPER if idle == 0 else INK if is_depot and block not in scene.closed else GREY
        canvas.box(
            (point[0] - half, point[1] - half), (point[0] + half, point[1] + half), fill, INK if is_depot else None
        )
        if half >= 6:
            size = round(half * (1.3, 1.1, 0.8)[min(len(str(idle)), 3) - 1])
            canvas.text(point, str(idle), size, PAPER if idle else INK, "mm")
        if block in scene.closed:
            canvas.line(
                [(point[0] - 1.3 * half, point[1] + half), (point[0] + 1.3 * half, point[1] + half)], VERMILION, 4
            )


def _vehicles(canvas: _Canvas, scene: Scene) -> None:
    # Vehicles in one block take the seats around its edge, and leave the middle to a depot.
    seats = (
        (0.36, -0.33),
        (0.36, -0.11),
        (0.36, 0.11),
        (0.36, 0.33),
        (0.1, 0.36),
        (0.1, -0.36),
        (-0.12, 0.36),
        (-0.36, 0.02),
    )
    taken: Counter[Block] = Counter()
    for trip in scene.trips:
        block, leg = trip.whereabouts(scene.minute)
        down, across = seats[taken[block] % len(seats)]
        taken[block] += 1
        canvas.vehicle(canvas.at((block[0] + down, block[1] + across)), leg, max(min(canvas.cell * 0.1, 7), 1.3))


def _legend(canvas: _Canvas) -> None:
    top = _MAP_TOP + _MAP_SIZE + 16
    columns = [_MARGIN + 6 + 94 * i for i in range(4)]
    for leg, x in enumerate(columns[:3]):
        canvas.vehicle((x, top), leg, 5)
    canvas.mark("square", (columns[3], top), 5, INK)
    canvas.mark("square", (columns[0], top + 19), 5, PURPLE)
    canvas.mark("square", (columns[1], top + 19), 5, PURPLE, hollow=True)
    canvas.box((columns[2] - 6, top + 13), (columns[2] + 6, top + 25), _REACH, FAINT)
    canvas.mark("cross", (columns[3], top + 19), 5, VERMILION)
    for i, label in enumerate((*LEGS, "depot: idle", "request", "destination", "patience", "rejected")):
        canvas.text((columns[i % 4] + 11, top + 19 * (i // 4)), label, 12)


def _timeline(canvas: _Canvas, scene: Scene) -> None:
    span, base, tallest = longest_loop(scene.scenario), HEIGHT - 22, 52
    due = Counter(trip.request.minute + trip.loop - scene.minute for trip in scene.trips)
    # A steady scale keeps the bars from jumping between frames.
    scale = max(round(4 * sum(scene.scenario.vehicles) / span), *due.values(), 1)
    step = (WIDTH - 2 * _MARGIN) / span
    canvas.text(
        (_MARGIN, base - tallest - 14), f"vehicles due back, by minutes from now (full height: {scale})", 12, GREY
    )
    for minutes, count in due.items():
        left = _MARGIN + (minutes - 1) * step
        canvas.box((left, base - tallest * count / scale), (left + 0.8 * step, base), GREY)
    canvas.line([(_MARGIN, base), (WIDTH - _MARGIN, base)], INK)
    for minutes in sorted({1, *range(0, span + 1, 5 * max(span // 30, 1))} - {0}):
        canvas.text((_MARGIN + (minutes - 0.6) * step, base + 10), str(minutes), 10, GREY, "mm")
