"""The result of an evaluation, and its table."""

from collections.abc import Sequence
from typing import Any

from av_gym._files import PathLike, check_output, write_csv

FORMAT = 1


class Report(dict[str, Any]):
    """The dict that `av-gym evaluate --json` prints. `str()` gives the table."""

    def __init__(self, summary: dict[str, Any], day_rows: list[dict[str, Any]]) -> None:
        super().__init__(format=FORMAT, **summary)
        self._day_rows = day_rows

    def to_csv(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one row for each policy and day."""
        write_csv(
            check_output(path, overwrite, "overwrite=True"), [{**row, "format": FORMAT} for row in self._day_rows]
        )

    def __str__(self) -> str:
        return "\n".join([heading(self), "", *align(table(self)), *(["", *notes(self)] if notes(self) else [])])


def scored(report: Report) -> list[dict[str, Any]]:
    """The policies, after the baseline if that is not among them."""
    listed = any(policy["name"] == report["baseline"]["name"] for policy in report["policies"])
    return report["policies"] if listed else [report["baseline"], *report["policies"]]


def heading(report: Report) -> str:
    kind = "recorded day" if report["replay"] else "day"
    days = f"1 {kind}" if report["days"] == 1 else f"means of {report['days']:,} {kind}s"
    return (
        f"{report['scenario']}: {days} from seed {report['seed']}, savings paired against {report['baseline']['name']}"
    )


def saving_text(score: dict[str, Any]) -> str:
    if score["saving_pct"] is None:
        return "-"
    interval = score["saving_ci95"]
    return f"{score['saving_pct']:.2f}%" + (f" [{interval[0]:.2f}, {interval[1]:.2f}]" if interval else "")


def table(report: Report) -> list[list[str]]:
    bound = report.get("bound")
    columns = {"travel": "cost_travel", "lost sales": "cost_lost_sales", "depots": "cost_depots"}
    columns |= {name: name for name in ("served", "rejected", "unreachable")}
    rows = [["policy", "cost", "saving [95% interval]", *["of bound"] * bool(bound), *columns, "wait", "busy"]]
    for policy in scored(report):
        share = policy.get("share_of_bound_pct")
        rows.append(
            [
                policy["name"],
                f"{policy['mean_cost']:,.0f}",
                "-" if policy["name"] == report["baseline"]["name"] else saving_text(policy),
                *["-" if share is None else f"{share:.0f}%"] * bool(bound),
                *(f"{policy[f'mean_{key}']:,.0f}" for key in columns.values()),
                f"{policy['mean_wait']:.2f}",
                f"{policy['mean_utilisation']:.0%}",
            ]
        )
    if bound:
        rows.append(["hindsight bound", f"{bound['mean_cost']:,.0f}", saving_text(bound), *[""] * (len(rows[0]) - 3)])
    return rows


def notes(report: Report) -> list[str]:
    lines = [f"{policy['name']}: {policy['note']}" for policy in scored(report) if policy["note"]]
    lines += [
        f"{p['name']}: {p['masked_actions']:,} masked actions rejected" for p in scored(report) if p["masked_actions"]
    ]
    if bound := report.get("bound"):
        some = f" It and the shares cover the first {bound['days']} days." if bound["days"] < report["days"] else ""
        lines.append(f"The bound sees the whole day and picks depots freely, so no online policy will reach it.{some}")
    return lines


def align(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            [row[0].ljust(widths[0]), *(cell.rjust(w) for cell, w in zip(row[1:], widths[1:], strict=True))]
        ).rstrip()
        for row in rows
    ]
