"""Reads one column of a CSV or TSV file, as people and spreadsheets save them. All is text."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from ..terminal import notice
from .request import EmptyFile, choose_column, columns_like, no_column

_DELIMITERS = ",;\t|"
_NO_DELIMITER = "\udfff"  # No text holds half of a surrogate pair.
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_LINES_SEARCHED = 30  # for the header
_LARGEST_CELL = (1 << 31) - 1


class _Header(NamedTuple):
    cells: list[str]
    delimiter: str
    start: int  # lines before it
    end: int  # and before the first row


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _first_rows(lines: list[str], delimiter: str, skipped: int) -> Iterator[_Header]:
    reader, start = csv.reader(lines[skipped:], delimiter=delimiter), skipped
    for cells in reader:
        yield _Header(cells, delimiter, start, skipped + reader.line_num)
        start = skipped + reader.line_num


def _header_among(rows: list[_Header], column: str) -> Iterator[_Header]:
    """A row that names the column is data, not a header, if a full row of its width is above it
    with no blank line between."""
    full_widths: set[int] = set()
    for row in rows:
        if columns_like(column, row.cells) and len(row.cells) not in full_widths:
            yield row
        if _filled(row.cells) > 1:
            full_widths.add(len(row.cells))
        elif not _filled(row.cells):
            full_widths.clear()


def _find_header(lines: list[str], column: str, usual: str) -> tuple[_Header, bool]:
    """The header, and whether a title stands above it."""
    declared = _DECLARATION.fullmatch(lines[0]) if lines else None
    delimiters = declared[1] if declared else dict.fromkeys(usual + _DELIMITERS)
    readings = [list(_first_rows(lines, own, int(bool(declared)))) for own in delimiters]
    firsts = [row for rows in readings for row in islice((r for r in rows if _filled(r.cells)), 1)]
    if not firsts:
        raise EmptyFile
    if column in firsts[0].cells:
        return firsts[0], False
    found = [row for rows in readings for row in _header_among(rows, column)]
    if not found:
        raise no_column(column, max(firsts, key=lambda row: len(row.cells)).cells)
    header = min(found, key=lambda row: (_filled(row.cells) == 1, row.start))
    return header, header.start > min(row.start for row in firsts)


def _rows(lines: Iterator[str], header: _Header, quoted: bool) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not an empty line, with the number of lines that it takes."""
    body = islice(lines, header.end, None)
    # A file of one column does not show its delimiter, and needs to quote no other.
    delimiter = header.delimiter if len(header.cells) > 1 else _NO_DELIMITER
    reader = csv.reader(body, delimiter=delimiter, quotechar='"' if quoted else None, strict=True)
    done = 0
    try:
        for cells in reader:
            if any(cells[len(header.cells) :]):
                raise ValueError(
                    f"line {header.end + done + 1} has {len(cells)} cells, but the header has"
                    f" {len(header.cells)}; put a cell that holds {header.delimiter!r} in quotes"
                )
            if cells:
                yield reader.line_num - done, cells
            done = reader.line_num
    except csv.Error as error:
        is_quote = "expected" in str(error)  # a delimiter after one, or the end of the file in one
        fault = "has a quote that is not closed at the end of its cell" if is_quote else error
        raise ValueError(f"line {header.end + done + 1} {fault}") from None


def _uses_quotes(name: str, read_lines: Callable[[], Iterator[str]], header: _Header) -> bool:
    """Spreadsheets quote the cells of a TSV file, but other programs write each as it is."""
    try:
        tallest = max((height for height, _ in _rows(read_lines(), header, True)), default=1)
    except ValueError:
        return False
    if tallest == 1 or len(header.cells) == 1:
        return True
    # Two stray quotes can look like one cell, but then each line is a whole row by itself.
    for line in islice(read_lines(), header.end, None):
        cells = line.rstrip("\r\n").split("\t")
        if cells != [""] and (len(cells) != len(header.cells) or not cells[0] or '""' in line):
            return True
    notice(f"{name}: each line is a whole row, so quotes around several are taken as text")
    return False


def read_table(
    name: str, read_lines: Callable[[], Iterator[str]], column: str, delimiter: str
) -> Iterator[str]:
    csv.field_size_limit(_LARGEST_CELL)
    header, has_title = _find_header(list(islice(read_lines(), _LINES_SEARCHED)), column, delimiter)
    index = header.cells.index(choose_column(column, header.cells))
    if has_title:
        notice(f"{name}: line {header.start + 1} is taken for the header, and those above skipped")
    quoted = header.delimiter != "\t" or _uses_quotes(name, read_lines, header)
    for _, cells in _rows(read_lines(), header, quoted):
        yield cells[index] if index < len(cells) else ""
