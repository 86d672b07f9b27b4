"""From a file's bytes to rows of text fields."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cellguard_tools import text_files
from cellguard_tools.errors import BadInputError

_COMMENT = re.compile(r"\s*#(\s|$)")  # the space tells it from a spreadsheet's #DIV/0!
_DELIMITERS = ",;\t"
# The header is the first line with the time column, which lets titles and notes precede it.
_HEADER = re.compile(r"""(?i)(^|[,;\t])[\s"]*time[\s_(\[/]*\w{0,3}[)\]\s"]*([,;\t]|$)""")


@dataclass(frozen=True)
class Table:
    header: list[str]
    header_line: int
    rows: Iterator[tuple[int, list[str]]]
    """Each with its line number. Blank rows and `#` comments are left out."""


def read(path: Path) -> Table:
    text = text_files.read(path, "CSV")
    lines = ["\n" if _COMMENT.match(line) else line for line in io.StringIO(text)]
    if not any(line.strip() for line in lines):
        raise BadInputError("is empty; it needs a header such as time_s,cell_v and a row of values")
    for index, line in enumerate(lines):
        if _HEADER.search(line) and (delimiter := max(_DELIMITERS, key=line.count)) in line:
            rows = _rows(lines[index:], index, delimiter)
            number, header = next(rows)
            return Table(header, number, rows)
    raise BadInputError("has no header with a time column and cells, such as time_s,cell1_v,cell2_v,cell3_v")


def _rows(lines: list[str], skipped: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            fields = [field.strip() for field in row]
            if any(fields):
                yield skipped + reader.line_num, fields
    except csv.Error as error:
        raise BadInputError(f"line {skipped + reader.line_num}: not valid CSV ({error})") from None
