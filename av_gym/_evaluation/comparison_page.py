"""The page of `evaluate --report`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from av_gym._evaluation import report as tables
from av_gym._evaluation.page import Page
from av_gym._evaluation.play import play
from av_gym._evaluation.report import Report
from av_gym._files import PathLike
from av_gym._policies.base import Policy
from av_gym._render.charts import mark_depots, new_figure, plain, series_style
from av_gym._render.palette import BLUE, GREY, INK, ORANGE
from av_gym._scenario.days import day_seeds
from av_gym._scenario.derived import requests_a_day
from av_gym._scenario.scenario import Scenario
from av_gym._sim.simulator import Simulator

_TRACED_DAYS, _TRACED_REQUESTS = 100, 1_000_000
_MAPS_A_ROW = 5


class Tally(NamedTuple):
    by_minute: np.ndarray
    by_block: np.ndarray

    @classmethod
    def empty(cls, scenario: Scenario) -> "Tally":
        return cls(np.zeros(scenario.minutes), np.zeros(scenario.grid[0] * scenario.grid[1]))

    def add(self, minutes: np.ndarray, blocks: np.ndarray) -> None:
        np.add.at(self.by_minute, minutes, 1)
        np.add.at(self.by_block, blocks, 1)


def trace(policy: Policy, scenario: Scenario, seeds: np.ndarray) -> tuple[Tally, Tally]:
    """When and where the policy serves, and when and where it rejects."""
    served, rejected = Tally.empty(scenario), Tally.empty(scenario)

    def watch(simulator: Simulator, _: np.ndarray, actions: np.ndarray) -> None:
        days = simulator.state.days
        sent = (actions > 0) & (actions <= days["offered"])
        for tally, envs in ((served, np.flatnonzero(sent)), (rejected, np.flatnonzero(~sent & (days["offered"] > 0)))):
            tally.add(days["minute"][envs], simulator.state.queue["origin"][envs, days["taken"][envs]])

    play(policy, scenario, seeds, watch)
    return served, rejected


def write_comparison(report: Report, policies: Mapping[str, Policy], scenario: Scenario, path: PathLike) -> None:
    count = max(1, min(report["days"], _TRACED_DAYS, int(_TRACED_REQUESTS / max(requests_a_day(scenario), 1))))
    seeds, asked = day_seeds(report["seed"], count), Tally.empty(scenario)
    for seed in seeds.tolist():
        day = scenario.sample_day(seed)
        asked.add(day[:, 0], day[:, 1] * scenario.grid[1] + day[:, 2])
    scores = tables.scored(report)
    traces = {score["name"]: trace(policies[score["name"]], scenario, seeds) for score in scores}

    page = Page(f"Policies on {report['scenario']}")
    page.paragraph(
        f"{tables.heading(report)}. Wait is the mean pickup time in minutes; busy is the fleet's utilisation."
    )
    page.table(tables.table(report))
    for note in tables.notes(report):
        page.paragraph(note)
    page.heading("Savings, and what the cost is made of")
    page.figure(_savings_and_parts(report, scores), "Savings with 95% intervals, and the parts of each policy's cost")
    page.heading("The course of a day")
    page.paragraph(f"Requests a minute, averaged over the first {count} days. The grey area is all requests.")
    page.figure(_course(traces, asked, count), "Requests served, rejected and unreachable through the day")
    page.heading("Who goes without")
    page.paragraph(
        "The share of each block's requests that were lost, on the same days. Squares are depots, and blank blocks "
        "had no request. A policy that saves money by starving the outskirts shows it here."
    )
    names = list(traces)
    # One scale for all maps, up to the worst-off block.
    worst = max(
        (100 * (asked.by_block - served.by_block) / np.maximum(asked.by_block, 1)).max()
        for served, _ in traces.values()
    )
    for first in range(0, len(names), _MAPS_A_ROW):
        row = {name: traces[name] for name in names[first : first + _MAPS_A_ROW]}
        page.figure(
            _maps(row, asked, scenario, max(worst, 1)), "Maps of the share of requests rejected, and lost in all"
        )
    page.save(path)


def _savings_and_parts(report: Report, scores: list[dict[str, Any]]) -> Figure:
    figure, (savings, parts) = new_figure(1, 2, (10.5, 1.7 + 0.45 * len(scores)), sharey=True)
    places = np.arange(len(scores))
    for place, score in zip(places, scores, strict=True):
        saving, interval = score["saving_pct"] or 0, score["saving_ci95"]
        savings.barh(place, saving, 0.6, color=BLUE, xerr=interval[1] - saving if interval else None, capsize=4)
    if (bound := report.get("bound")) and bound["saving_pct"] is not None:
        savings.axvline(bound["saving_pct"], color=INK, linestyle="--", label="hindsight bound")
    savings.set_yticks(places, [plain(score["name"])[-30:] for score in scores])
    savings.invert_yaxis()
    savings.set_xlabel(f"saving on {plain(report['baseline']['name'])} (%), with 95% interval")
    left = np.zeros(len(scores))
    for part, colour in (("travel", GREY), ("lost_sales", ORANGE), ("depots", INK)):
        costs = np.array([score[f"mean_cost_{part}"] for score in scores])
        parts.barh(places, costs, 0.6, left=left, color=colour, label=part.replace("_", " "))
        left = left + costs
    parts.set(xlabel="mean cost of a day", xlim=(0, 1.03 * left.max() or 1))
    parts.locator_params(axis="x", nbins=5)
    parts.xaxis.set_major_formatter("{x:,.0f}")
    figure.legend(loc="outside upper right", ncols=4, frameon=False)
    return figure


def _course(traces: dict[str, tuple[Tally, Tally]], asked: Tally, days: int) -> Figure:
    figure, panels = new_figure(1, 3, (10.5, 3.8), sharey=True)
    minutes = len(asked.by_minute)
    edges = np.unique(np.linspace(0, minutes, 41).astype(int))
    middles = (edges[:-1] + edges[1:]) / 2

    def rate(counts: np.ndarray) -> np.ndarray:
        return np.add.reduceat(counts, edges[:-1]) / np.diff(edges) / days

    for i, (name, (served, rejected)) in enumerate(traces.items()):
        unreachable = asked.by_minute - served.by_minute - rejected.by_minute
        for axes, counts in zip(panels, (served.by_minute, rejected.by_minute, unreachable), strict=True):
            axes.plot(middles, rate(counts), label=plain(name)[-30:], markevery=5, **series_style(i))
    for axes, title in zip(panels, ("served", "rejected", "unreachable"), strict=True):
        axes.fill_between(middles, rate(asked.by_minute), color=GREY, alpha=0.15, linewidth=0)
        axes.set(title=title, xlabel="minute")
    panels[0].set_ylabel("requests a minute")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return figure


def _maps(traces: dict[str, tuple[Tally, Tally]], asked: Tally, scenario: Scenario, worst: float) -> Figure:
    figure, panels = new_figure(2, len(traces), (1.4 + 2 * len(traces), 4.6))
    requests = np.where(asked.by_block > 0, asked.by_block, np.nan)
    for i, (name, (served, rejected)) in enumerate(traces.items()):
        rows = (("rejected", rejected.by_block), ("rejected or unreachable", asked.by_block - served.by_block))
        for axes, (label, lost) in zip(panels[i :: len(traces)], rows, strict=True):
            image = axes.imshow((100 * lost / requests).reshape(scenario.grid), cmap="Oranges", vmin=0, vmax=worst)
            mark_depots(axes, scenario)
            axes.set_ylabel(label if i == 0 else "")
        panels[i].set_title(plain(name)[-24:])
    figure.colorbar(image, ax=panels, label="% of the block's requests", shrink=0.7)
    return figure
