"""Results that a notebook shows as a table."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any


class Tabulated(dict[str, Any]):
    """The dict that a command's `--json` prints. `table` has a header and its first rows, as text."""

    def __init__(self, content: Mapping[str, Any], table: Sequence[Sequence[object]], most: int = 60) -> None:
        super().__init__(content)
        self.table = [[str(cell) for cell in row] for row in table[: 1 + most]]
        self.left_out = len(table) - len(self.table)

    def _repr_html_(self) -> str:
        rows = [
            "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for tag, row in zip(["th"] + ["td"] * (len(self.table) - 1), self.table, strict=True)
        ]
        more = f"<p>… and {self.left_out:,} more rows</p>" * bool(self.left_out)
        return f"<table><thead>{rows[0]}</thead><tbody>{''.join(rows[1:])}</tbody></table>{more}"
