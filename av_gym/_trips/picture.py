"""The demand map and the daily profile of an imported city."""

from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm

from av_gym._render.charts import mark_depots, new_figure, save_figure
from av_gym._render.palette import BLUE
from av_gym._scenario.demand import Demand
from av_gym._scenario.scenario import Scenario, geography_of
from av_gym._trips.demand_fit import hourly
from av_gym._trips.grid_fit import Grid


def draw_city(scenario: Scenario, demand: Demand, grid: Grid, path: Path) -> None:
    width = float(np.clip(4.4 * grid.cols / grid.rows, 2.8, 7))
    figure, (place, time) = new_figure(1, 2, (width + 6.2, 5), width_ratios=[width, 4.2])
    origins = demand.origin_map(geography_of(scenario).shape, scenario.minutes)
    origins[origins < 1e-9 * origins.max()] = np.nan
    scale = LogNorm(np.nanmin(origins), np.nanmax(origins) * 1.001)
    figure.colorbar(place.imshow(origins, cmap="YlOrRd", norm=scale), label="requests a day from a block", shrink=0.8)
    mark_depots(place, scenario)
    turned = f"\nup is {grid.rotation % 360:g}\N{DEGREE SIGN} from north" if grid.rotation else ""
    place.set(
        title="Origins and depots",
        xlabel=f"{grid.rows}x{grid.cols} blocks of {grid.block_metres:g} m{turned}\ncentre {grid.frame}",
    )
    time.bar(np.arange(24) + 0.5, hourly(demand), color=BLUE)
    time.set(title="Daily profile", xlabel="hour", ylabel="requests an hour", xticks=range(0, 25, 3))
    save_figure(figure, path)
