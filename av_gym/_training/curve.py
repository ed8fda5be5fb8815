"""The learning curve."""

from pathlib import Path
from typing import Any

from av_gym._render.charts import new_figure, save_figure
from av_gym._render.palette import BLUE, GREY, VERMILION


def draw_curve(history: list[dict[str, Any]], best: dict[str, Any], path: Path) -> None:
    figure, (axes,) = new_figure()
    savings = [row["validation_saving_pct"] for row in history]
    axes.plot([row["steps"] / 1e6 for row in history], savings, color=BLUE, marker=".", label="PPO")
    label = f"kept: {best['validation_saving_pct']:.2f}%"
    axes.plot(best["steps"] / 1e6, best["validation_saving_pct"], "*", color=VERMILION, markersize=13, label=label)
    axes.axhline(0, color=GREY, linestyle="--", label="heuristic")
    axes.set(xlabel="million steps", ylabel="saving on the heuristic (%)", title="Validation days", xlim=(0, None))
    axes.legend()
    save_figure(figure, path)
