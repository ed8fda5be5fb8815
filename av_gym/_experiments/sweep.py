"""Policies over a grid of scenario settings, on common days."""

import hashlib
import itertools
import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from av_gym import _checks as checks
from av_gym._evaluation.evaluation import named_policies, scoring_days
from av_gym._experiments.cells import Cell, claim_folder, compute_all, portable, result_columns
from av_gym._files import write_csv
from av_gym._parallel import Workers
from av_gym._render.charts import new_figure, plain, save_figure, series_style
from av_gym._scenario.scenario import SETTINGS, Scenario, override

MAX_CELLS = 100_000
_MOST_PANELS = 16


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Sequence[Any]],
    policies: Sequence[str],
    folder: Path,
    *,
    days: int | None = None,
    seed: int = 0,
    baseline: str = "heuristic",
    workers: Workers,
    overwrite: bool = False,
) -> dict[str, Any]:
    checks.known_keys("setting to vary", vary, SETTINGS)
    names = list(named_policies(list(dict.fromkeys(policies))))
    played = {name: portable(name) for name in dict.fromkeys([*names, baseline])}
    size = math.prod(map(len, vary.values())) * len(played)
    if not 0 < size <= MAX_CELLS:
        raise ValueError(f"the sweep has {size:,} cells, and must have from 1 to {MAX_CELLS:,}; change --vary")
    points = [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]
    cities = [override(scenario, **point) for point in points]
    count = min(len(scoring_days(city, days, seed)) for city in cities)
    cells = [Cell(city, policy, count, seed) for city in cities for policy in played.values()]
    digest = hashlib.sha256("".join(cell.key for cell in cells).encode()).hexdigest()[:20]
    definition = {
        "vary": json.loads(json.dumps(vary)),
        "policies": names,
        "baseline": baseline,
        "days": count,
        "seed": seed,
        "cells": digest,
    }
    results = iter(compute_all(cells, claim_folder(folder, "sweep", definition, overwrite), workers, "sweep"))

    rows = []
    for point in points:
        own = {name: next(results) for name in played}
        settings = {key: json.dumps(value) if isinstance(value, list | dict) else value for key, value in point.items()}
        rows += [{**settings, "policy": name, **result_columns(own[name], own[baseline])} for name in names]
    write_csv(folder / "sweep.csv", rows)
    plots = {
        "cost.png": ("mean_cost", "mean cost of a day"),
        "saving.png": ("saving_pct", f"saving on {baseline} (%), 95% band"),
    }
    for file, (column, label) in plots.items():
        _plot(rows, list(vary), column, label, folder / file)
    return {"csv": str(folder / "sweep.csv"), "plots": [str(folder / file) for file in plots], "rows": rows}


def _plot(rows: list[dict[str, Any]], varied: list[str], column: str, label: str, path: Path) -> None:
    """The first setting runs along the x axis, and each combination of the others has a panel."""
    panels: defaultdict[str, defaultdict[str, list[dict[str, Any]]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        panels[", ".join(f"{key} = {row[key]}"[:40] for key in varied[1:])][row["policy"]].append(row)
    shown = list(panels)[:_MOST_PANELS]
    across = math.ceil(len(shown) ** 0.5) if len(shown) > 3 else len(shown)
    down = math.ceil(len(shown) / across)
    figure, grid = new_figure(down, across, (2 + 3.8 * across, 0.6 + 3.2 * down), sharey=True)
    numeric = all(type(row[varied[0]]) in (int, float) for row in rows)
    for axes, title in zip(grid, shown, strict=False):
        for i, (policy, line) in enumerate(panels[title].items()):
            line = sorted(line, key=lambda row: row[varied[0]]) if numeric else line
            x = [row[varied[0]] if numeric else plain(row[varied[0]])[:24] for row in line]
            axes.plot(
                x,
                [math.nan if row[column] is None else row[column] for row in line],
                label=plain(policy),
                **series_style(i),
            )
            if column == "saving_pct" and all(row["saving_ci95_low"] is not None for row in line):
                low, high = ([row[f"saving_ci95_{edge}"] for row in line] for edge in ("low", "high"))
                axes.fill_between(x, low, high, color=series_style(i)["color"], alpha=0.2, linewidth=0)
        axes.set(title=plain(title), xlabel=varied[0])
    for axes in grid[len(shown) :]:
        axes.remove()
    figure.supylabel(plain(label), fontsize=11)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside right upper")
    if len(panels) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(panels)} panels; the CSV has all")
    save_figure(figure, path)
