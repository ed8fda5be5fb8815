"""Write a synthetic trip log: an invented town, for trying import-trips and for tests. It is not real data."""

import argparse
from pathlib import Path

import networkx as nx
import numpy as np
import polars as pl

from av_gym._files import check_output, replacing

CENTRE = np.array([47.3, 8.2])
METRES_A_MINUTE = 250
_METRES_A_DEGREE = 111_195 * np.array([1, np.cos(np.radians(CENTRE[0]))])


def synthetic_trips(count: int, days: int = 21, seed: int = 0) -> pl.DataFrame:
    """Trips from 2024-03-01 on, in a town 5 km across: inward in the morning and outward in the evening."""
    random = np.random.default_rng(seed)
    kind = random.integers(3, size=count)
    hour = np.choose(kind, [random.normal(8, 1, count), random.normal(17.5, 1.2, count), random.uniform(0, 24, count)])
    start = random.integers(days, size=count) * 86_400 + (hour % 24 * 3600).astype(int)
    home, work = random.uniform(-2500, 2500, (count, 2)), random.normal(0, 600, (count, 2)).clip(-2400, 2400)
    outward = (kind == 1)[:, None]
    origin, destination = np.where(outward, work, home), np.where(outward, home, work)
    seconds = np.abs(origin - destination).sum(axis=1) / METRES_A_MINUTE * 60
    midnight = np.datetime64("2024-03-01T00:00:00", "ms")
    columns = {
        "pickup_datetime": midnight + 1000 * start,
        "dropoff_datetime": midnight + 1000 * (start + seconds.astype(int)),
    }
    for side, metres in (("pickup", origin), ("dropoff", destination)):
        degrees = (CENTRE + metres / _METRES_A_DEGREE).round(6)
        columns |= {f"{side}_latitude": degrees[:, 0], f"{side}_longitude": degrees[:, 1]}
    return pl.DataFrame(columns).with_columns(pl.col(pl.Datetime).dt.strftime("%Y-%m-%d %H:%M:%S"))


def synthetic_streets(side: int = 21) -> nx.MultiDiGraph:
    """The town's square blocks. Inner streets that run east and west are one-way; every fifth avenue is faster."""
    graph, step = nx.MultiDiGraph(), 5000 / (side - 1)
    for row, col in np.ndindex(side, side):
        lat, lon = (CENTRE + (np.array([row, col]) * step - 2500) / _METRES_A_DEGREE).round(6).tolist()
        graph.add_node(row * side + col, x=lon, y=lat)
    for start, end in nx.grid_2d_graph(side, side).to_directed().edges:
        if start[0] == end[0] and 0 < start[0] < side - 1 and (end[1] > start[1]) == start[0] % 2:
            continue
        kmh = 50 if start[1] == end[1] and start[1] % 5 == 0 else 30
        graph.add_edge(start[0] * side + start[1], end[0] * side + end[1], length=step, maxspeed=str(kmh))
    return graph


def write_log(path: Path, count: int) -> None:
    with replacing(path) as scratch, scratch.open("wb") as file:
        for first in range(0, count, 1_000_000):
            synthetic_trips(min(count - first, 1_000_000), seed=first).write_csv(file, include_header=first == 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--rows", type=int, default=20_000)
    parser.add_argument("--streets", type=Path, metavar="FILE", help="also write the town's streets, as GraphML")
    args = parser.parse_args()
    try:
        if args.streets:
            with replacing(check_output(args.streets, overwrite=False, remedy="a new name")) as scratch:
                nx.write_graphml(synthetic_streets(), scratch)
        write_log(check_output(args.out, overwrite=False, remedy="a new name"), args.rows)
    except ValueError as error:
        parser.error(str(error))
