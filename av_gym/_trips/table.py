"""Opens a CSV or Parquet table however it was saved, and reads it in batches of bounded size."""

import codecs
import collections
import csv
import gzip
import io
import itertools
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import polars as pl

_CHUNK_CHARS, _PARQUET_ROWS = 16 * 2**20, 500_000
_HEAD_CHARS, _HEADER_WITHIN, SAMPLE_ROWS = 2**20, 60, 2_000
_DELIMITERS = ",;\t|"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNREADABLE = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, csv.Error, pl.exceptions.PolarsError)


class Table:
    """Columns are addressed by position, as headers may repeat. A batch names them "0", "1", and so on.

    `is_wanted` recognises a header cell, so that the header can be told from titles above it.
    """

    def __init__(self, path: Path, is_wanted: Callable[[str], bool]) -> None:
        if not path.is_file():
            raise ValueError(f"{str(path)!r} is not a file; give a CSV or Parquet file")
        self.path = path
        with self._bytes() as stream:
            head = stream.read(_HEAD_CHARS)
        self._parquet = head.startswith(b"PAR1")
        if self._parquet:
            with self._scan() as scan:
                self.header = scan.collect_schema().names()
        else:
            self._encoding = _encoding(path, head)
            with self._text() as text:
                self._delimiter, self._skipped, self.header = _find_header(path, text.read(_HEAD_CHARS), is_wanted)
        batches = self.batches(range(len(self.header)), sample=True)
        self.sample = next((batch for batch in batches if len(batch)), pl.DataFrame()).head(SAMPLE_ROWS)
        if self.sample.is_empty():
            raise ValueError(f"{path} has a header but no rows; give a log with trips in it")

    @contextmanager
    def _bytes(self) -> Iterator[IO[bytes]]:
        try:
            with ExitStack() as stack:
                stream: Any = stack.enter_context(self.path.open("rb"))
                magic = stream.peek(4)[:4]
                if magic.startswith(b"\x1f\x8b"):
                    stream = stack.enter_context(gzip.open(stream))
                elif magic == b"PK\x03\x04":
                    archive = stack.enter_context(zipfile.ZipFile(stream))
                    stream = stack.enter_context(archive.open(_only_member(self.path, archive)))
                yield stream
        except _UNREADABLE as error:
            reason = str(error).splitlines()[0][:200]
            raise ValueError(f"{self.path} is damaged or cut short ({reason}); download or save it again") from None

    @contextmanager
    def _text(self) -> Iterator[io.TextIOWrapper]:
        with self._bytes() as stream:
            yield io.TextIOWrapper(stream, self._encoding, errors="replace")  # any line ending becomes \n

    @contextmanager
    def _scan(self) -> Iterator[pl.LazyFrame]:
        with self._bytes() as stream:
            packed = not isinstance(stream, io.BufferedReader)
            yield pl.scan_parquet(
                stream.read() if packed else self.path.absolute(), glob=False, hive_partitioning=False
            )

    def batches(self, columns: Sequence[int], sample: bool = False) -> Iterator[pl.DataFrame]:
        """The rows under the header, without blank ones. Text files give text columns."""
        names = [str(column) for column in dict.fromkeys(columns)]
        if self._parquet:
            with self._scan() as scan:
                scan = scan.select(pl.nth(int(name)).alias(name) for name in names)
                size = SAMPLE_ROWS if sample else _PARQUET_ROWS
                for first in range(0, scan.select(pl.len()).collect().item(), size):
                    yield scan.slice(first, size).collect()
            return
        with self._text() as text:
            for _ in range(self._skipped):
                text.readline()
            while chunk := _whole_rows(text, _HEAD_CHARS if sample else _CHUNK_CHARS):
                yield self._without_blanks(self._parse(chunk), names)

    def _parse(self, chunk: str) -> pl.DataFrame:
        schema = {str(i): pl.String for i in range(len(self.header))}
        try:
            # A header of our own keeps a short or blank first row from setting the width.
            data = f"{self._delimiter.join(schema)}\n{chunk}".encode()
            frame = pl.read_csv(data, separator=self._delimiter, schema=schema, truncate_ragged_lines=True)
            if '"' not in chunk or len(frame) == chunk.count("\n"):
                return frame
        except pl.exceptions.PolarsError:
            pass
        # Polars reads a stray quote as the start of a long cell, and would lose the rows after it.
        rows = _split_rows(chunk, self._delimiter, len(schema))
        return pl.DataFrame([(row + [""] * len(schema))[: len(schema)] for row in rows], schema, orient="row")

    def _without_blanks(self, frame: pl.DataFrame, names: list[str]) -> pl.DataFrame:
        """Also drops repeats of the header, as in files joined end to end."""
        first = frame[names[0]].fill_null("").str.strip_chars(" \t\xa0\ufeff\x1a")
        suspect = (first == "") | (first == self.header[int(names[0])])
        if not suspect.any():
            return frame.select(names)
        cells = [pl.col(str(i)).fill_null("").str.strip_chars(" \t\xa0\ufeff\x1a") for i in range(len(self.header))]
        blank = pl.all_horizontal(cell == "" for cell in cells)
        repeat = pl.all_horizontal(cell == name for cell, name in zip(cells, self.header, strict=True))
        return frame.filter(~(blank | repeat)).select(names)


def _split_rows(chunk: str, delimiter: str, width: int) -> Iterator[list[str]]:
    """A quoted cell may run over several lines, but never from one full row into the next."""
    lines = collections.deque(chunk[:-1].split("\n"))
    while lines:
        record = lines.popleft()
        while record.count('"') % 2 and lines and min(record.count(delimiter), lines[0].count(delimiter)) < width - 1:
            record += " " + lines.popleft()
        row = next(csv.reader([record], delimiter=delimiter, skipinitialspace=True), [])
        yield record.split(delimiter) if len(row) < width and record.count('"') % 2 else row


def _only_member(path: Path, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    members = [
        m for m in archive.infolist() if not (m.is_dir() or "__MACOSX" in m.filename or Path(m.filename).name[0] == ".")
    ]
    if any(member.filename in ("[Content_Types].xml", "content.xml") for member in members):
        raise ValueError(f"{path} is a spreadsheet; save its sheet as CSV, and import that")
    tables = [m for m in members if m.filename.lower().endswith((".csv", ".tsv", ".parquet"))] or members
    if len(tables) != 1:
        names = ", ".join(member.filename for member in tables[:5]) or "nothing"
        raise ValueError(f"{path} holds {names}, not one table; unpack it, and import the one that you want")
    if tables[0].flag_bits & 1 or tables[0].compress_type not in (0, 8, 12, 14):
        raise ValueError(f"{path} is encrypted or packed in a way that Python cannot read; unpack it first")
    return tables[0]


def _encoding(path: Path, head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > 10 * min(even, odd) + 2:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd:
        raise ValueError(f"{path} is neither text nor Parquet; save it as CSV, plain or in gzip or zip")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # times and numbers are the same in every Windows code page
    return "utf-8-sig"


def _find_header(path: Path, head: str, is_wanted: Callable[[str], bool]) -> tuple[str, int, list[str]]:
    """The delimiter, the lines up to and including the header, and the header."""
    found = []
    for delimiter in _DELIMITERS:
        reader = csv.reader(io.StringIO(head), delimiter=delimiter, skipinitialspace=True)
        try:
            for row in itertools.islice(reader, _HEADER_WITHIN):
                cells = [cell.strip(" \t\xa0\ufeff") for cell in row]
                rank = (sum(map(is_wanted, cells)), sum(map(bool, cells)), -reader.line_num)
                found.append((rank, (delimiter, reader.line_num, cells)))
        except csv.Error:
            continue
    rank, header = max((row for row in found if row[0][1] > 1), default=((0, 0, 0), (",", 0, [])))
    if rank[1] < 2:
        raise ValueError(f"{path} is empty or has no header of several columns; give a CSV or Parquet table")
    return header


def _whole_rows(text: io.TextIOWrapper, size: int) -> str:
    """About `size` characters, ending at the end of a row."""
    chunk = text.read(size) + text.readline(_HEAD_CHARS)
    quotes = chunk.count('"')
    rest: list[str] = []
    while quotes % 2 and len(rest) < 100 and (line := text.readline(_HEAD_CHARS)):
        quotes += line.count('"')
        rest.append(line)
    chunk += "".join(rest)
    return chunk if not chunk or chunk.endswith("\n") else chunk + "\n"
