"""Reads one column of a CSV or TSV file, as people and spreadsheets save them.

Every cell is read as text.
"""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import islice

from ..terminal import notice
from .headers import Row, find_header
from .request import choose_column

_NO_DELIMITER = "\udfff"  # No text holds half of a surrogate pair.
_LINE_END = re.compile(r"\r\n?|\n")
_LARGEST_CELL = (1 << 31) - 1


def _rows(lines: Iterator[str], header: Row, quoted: bool) -> Iterator[list[str]]:
    """Yields the cells of each row below the header, skipping empty lines."""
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
                yield cells
            done = reader.line_num
    except csv.Error as error:
        # csv says "expected" if no delimiter follows a quote, or if the file ends inside quotes.
        is_quote = "expected" in str(error)
        fault = "has a quote that is not closed at the end of its cell" if is_quote else error
        raise ValueError(f"line {header.end + done + 1} {fault}") from None


def _uses_quotes(name: str, lines: Iterator[str], header: Row) -> bool:
    """Returns whether the quotes in a TSV file enclose cells, and are not ordinary text.

    Spreadsheets quote the cells of a TSV file, but other programs write each cell as it is. Two
    stray quotes on different lines can then make several rows look like one cell. So the result is
    False if the file cannot be parsed with quoting, or if it has cells of several lines and all of
    those lines would be whole rows. The user is told whenever such lines could be rows.
    """
    tabs, has_tall_cell, may_join_rows = len(header.cells) - 1, False, False
    try:
        for cells in _rows(lines, header, True):
            text = "\t".join(cells)
            first, *later = _LINE_END.split(text)
            whole = [
                line.count("\t") == tabs and not line.startswith("\t")
                for line in later
                if line and first.count("\t") == tabs
            ]
            may_join_rows |= any(whole)
            has_tall_cell |= bool(later) and not (tabs and whole and all(whole) and '"' not in text)
    except ValueError:
        return False
    if may_join_rows and has_tall_cell:
        notice(f"{name}: lines between two quotes are taken for one cell, but could be rows")
    elif may_join_rows:
        notice(f"{name}: each line is a whole row, so quotes around several are taken as text")
    return has_tall_cell or not may_join_rows


def read_table(
    name: str, read_lines: Callable[[], Iterator[str]], column: str, delimiter: str
) -> Iterator[str]:
    csv.field_size_limit(_LARGEST_CELL)
    header, has_title = find_header(read_lines(), column, delimiter)
    column = choose_column(column, header.cells)
    index = header.cells.index(column)
    if has_title:
        notice(f"{name}: line {header.start + 1} is taken for the header, and those above skipped")
    if header.cells.count(column) > 1:
        notice(f"{name}: several columns are named {column!r}, and the first is taken")
    quoted = header.delimiter != "\t" or _uses_quotes(name, read_lines(), header)
    longest = 0
    for cells in _rows(read_lines(), header, quoted):
        longest = max(longest, len(cells))
        yield cells[index] if index < len(cells) else ""
    if 0 < longest <= index:
        raise ValueError(
            f"no row reaches the column {column!r}; the header is divided by {header.delimiter!r}"
        )
