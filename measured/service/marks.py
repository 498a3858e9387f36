"""New cells whose decimal mark is not that of the job's earlier rows."""

import re
from contextlib import suppress

import numpy as np

from ..logs.numbers import GROUPED, OTHER_MARK, decimal_marks, parse_numbers
from ..logs.table import TextTable

ONE_MARK = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?")


def keep_to_earlier_marks(table: TextTable, known: int, given: str | None) -> list[int]:
    """Rewrite such cells, below the `known` rows. Returns the rows in which the mark might have split thousands.

    There, it takes the meaning that lies nearer to the column's earlier values.
    """
    earlier = {name: cells[:known] for name, cells in table.columns.items() if _is_numeric(cells[:known])}
    marks = dict.fromkeys(earlier, given) if given else decimal_marks(earlier, table.rows, table.delimiter)
    doubtful = set()
    for name, mark in marks.items():
        cells = table.columns[name]
        other = OTHER_MARK[mark]
        usual = 0.0
        if other not in "".join(cells[known:]):
            continue
        with suppress(ValueError):
            usual = np.nanmax(np.abs(parse_numbers(name, earlier[name], table.rows, mark)), initial=0)
        for index, cell in enumerate(cells[known:], known):
            if other not in cell or not ONE_MARK.fullmatch(cell):
                continue
            cells[index] = cell.replace(other, mark)
            if GROUPED[other].fullmatch(cell):
                small = abs(float(cell.replace(other, ".")))
                if usual > 1000**0.5 * small:  # nearer, as a factor, to a thousand times that
                    cells[index] = cell.replace(other, "")
                else:
                    doubtful.add(table.rows[index])
    return sorted(doubtful)


def _is_numeric(cells: list[str]) -> bool:
    return not any(":" in cell or cell.count(".") > 1 for cell in cells)
