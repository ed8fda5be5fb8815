"""The demand map and the daily profile of an imported city."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm

from av_gym._render.charts import mark_depots, new_figure, save_figure
from av_gym._render.palette import BLUE, FAINT, INK
from av_gym._scenario.demand import Demand
from av_gym._scenario.scenario import Scenario, geography_of
from av_gym._trips.demand_fit import hourly


def draw_city(scenario: Scenario, demand: Demand, caption: str, path: Path) -> None:
    shape, network = geography_of(scenario).shape, scenario.network
    across, up = np.ptp(network.drawn_at, axis=0) + 1 if network else shape[::-1]
    width = float(np.clip(4.4 * across / up, 2.8, 7))
    figure, (place, time) = new_figure(1, 2, (width + 6.2, 5), width_ratios=[width, 4.2])
    origins = demand.origin_map(shape, scenario.minutes)
    origins[origins < 1e-9 * origins.max()] = np.nan
    colours: dict[str, Any] = {"cmap": "YlOrRd", "norm": LogNorm(np.nanmin(origins), np.nanmax(origins) * 1.001)}
    if network:
        (x, y), depots = network.drawn_at.T, list(scenario.depots)
        if network.streets is not None:
            place.add_collection(LineCollection(list(network.streets), colors=FAINT, linewidths=0.5, zorder=0))
        drawn: Any = place.scatter(x, y, c=origins[0], s=12, **colours)
        place.scatter(x[depots], y[depots], marker="s", color="none", edgecolors=INK)
        place.set(aspect=1, xticks=[], yticks=[])
    else:
        drawn = place.imshow(origins, **colours)
        mark_depots(place, scenario)
    figure.colorbar(drawn, label="requests a day from a place", shrink=0.8)
    place.set(title="Origins and depots", xlabel=caption)
    time.bar(np.arange(24) + 0.5, hourly(demand), color=BLUE)
    time.set(title="Daily profile", xlabel="hour", ylabel="requests an hour", xticks=range(0, 25, 3))
    save_figure(figure, path)
