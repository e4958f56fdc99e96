"""Finds the header of a CSV or TSV file, and with it the delimiter."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from .request import EmptyFile, columns_like, no_column

_DELIMITERS = ",;\t|"
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_NUMBER = re.compile(r"\s*[-+]?\d[\d.,]*\s*")
_NAMES = re.compile(r"[\w,;\t|]+")  # matches a line of column names, but few titles
_LINES_SEARCHED = 30
_LINES_READ = 1000  # to judge a header by the rows below it


class Row(NamedTuple):
    """A row of a CSV or TSV file as read with one delimiter, and the lines that it spans."""

    cells: list[str]
    delimiter: str
    start: int  # the number of lines before the row
    end: int  # the number of lines before the next row


def _filled(row: Row) -> int:
    """Returns how many of the row's cells are not blank."""
    return sum(bool(cell.strip()) for cell in row.cells)


def _filled_rows(lines: list[str], delimiter: str, skipped: int) -> Iterator[Row]:
    """Parses the lines after the first `skipped`, and yields each row that is not blank."""
    reader, start = csv.reader(lines[skipped:], delimiter=delimiter), skipped
    for cells in reader:
        row = Row(cells, delimiter, start, skipped + reader.line_num)
        if _filled(row):
            yield row
        start = row.end


def _heads_numbers(row: Row, below: list[Row]) -> bool:
    """Returns whether some cell of `row` looks like the heading of a column of numbers.

    Such a cell is neither blank nor a number, and has only numbers under it in the rows `below`.
    """
    columns = zip(row.cells, *(other.cells for other in below), strict=False)
    return any(
        name.strip() and not _NUMBER.fullmatch(name) and all(map(_NUMBER.fullmatch, cells))
        for name, *cells in columns
    )


def _is_header_under_title(rows: list[Row], index: int) -> bool:
    """Returns whether `rows[index]` looks like the table's header, with only a title above it.

    A row that contains the wanted column's name may still be a row of data. Taking it for the
    header would lose the rows above it.
    """
    row, below, top = rows[index], rows[index + 1 :], index
    while top and rows[top - 1].end == rows[top].start:
        top -= 1
    above, width = rows[top:index], len(row.cells)  # as far up as a blank line
    if width == 1:
        return len(above) <= 1 or not _NAMES.fullmatch(row.delimiter.join(above[0].cells))
    if 2 * sum(len(other.cells) >= width for other in below) <= len(below):
        return False
    # Spreadsheets pad a title to the table's width, and pandas leaves its index without a name.
    is_in_table = any(len(other.cells) == width and any(other.cells[1:]) for other in above)
    return not is_in_table or _heads_numbers(row, below)


def find_header(all_lines: Iterator[str], column: str, usual: str) -> tuple[Row, bool]:
    """Returns the header row of a CSV or TSV file, and whether a title stands above it.

    The header must name `column`. `usual` is the delimiter to try first."""
    lines = list(islice(all_lines, _LINES_READ))
    declared = _DECLARATION.fullmatch(lines[0]) if lines else None
    delimiters = declared[1] if declared else dict.fromkeys(usual + _DELIMITERS)
    readings = [
        list(_filled_rows(lines, delimiter, int(bool(declared)))) for delimiter in delimiters
    ]
    firsts = [rows[0] for rows in readings if rows]
    if not firsts:
        raise EmptyFile
    if column in firsts[0].cells:
        return firsts[0], False
    found = [
        row
        for rows in readings
        for index, row in enumerate(rows)
        if row.start < _LINES_SEARCHED and columns_like(column, row.cells)
        if index == 0 or _is_header_under_title(rows, index)
    ]
    if not found:
        raise no_column(column, max(firsts, key=lambda row: len(row.cells)).cells)
    header = min(found, key=lambda row: (_filled(row) == 1, row.start))
    return header, header.start > min(row.start for row in firsts)
