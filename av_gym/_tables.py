"""Tables in HTML, and results that a notebook shows as one."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any


def table_html(rows: Sequence[Sequence[str]], numbers: bool = True) -> str:
    """The first row is the header."""
    lines = [
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(["th"] + ["td"] * (len(rows) - 1), rows, strict=True)
    ]
    return f'<div class="scroll"><table class="{"numbers" * numbers}">{"".join(lines)}</table></div>'


class Tabulated(dict[str, Any]):
    """The dict that a command's `--json` prints. `table` has a header and its first rows, as text."""

    def __init__(self, content: Mapping[str, Any], table: Sequence[Sequence[object]], most: int = 60) -> None:
        super().__init__(content)
        self.table = [[str(cell) for cell in row] for row in table[: 1 + most]]
        self.left_out = len(table) - len(self.table)

    def _repr_html_(self) -> str:
        return table_html(self.table) + f"<p>… and {self.left_out:,} more rows</p>" * bool(self.left_out)
