"""pdnet's own CSV tables. Text stays text: a spreadsheet runs none of it, and `007` keeps its zeros."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from pdnet.errors import listed
from pdnet.io.files import FileError, file_errors, write_text

ITEM = "item"  # the column that names the label, in the tables of a run with several
_FORMULA = re.compile(r"'*[=+\-@\t\r](?![\d.]*$)")


def _escape(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _unescape(value: str) -> str:
    return value[1:] if value.startswith("'") and _FORMULA.match(value) else value


def write_csv(path: Path, table: pd.DataFrame) -> None:
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    table = table.assign(**{name: table[name].map(_escape) for name in texts}).rename(columns=_escape)
    write_text(path, table.to_csv(index=False, float_format="%.7g", lineterminator="\n"))


def read_csv(path: Path, text: Sequence[str] = (), text_prefix: str | tuple[str, ...] = ()) -> pd.DataFrame:
    """Read what `write_csv` wrote. The `text` columns must be there, and are never taken for numbers."""
    try:
        with file_errors(path):
            table = pd.read_csv(path, dtype=str, keep_default_na=False).rename(columns=_unescape)
    except ValueError as error:
        raise FileError(path, f"the file is damaged ({error})") from None
    if absent := [name for name in text if name not in table]:
        raise FileError(path, f"no column {listed(absent)}")
    for name in table:
        numbers = pd.to_numeric(table[name], errors="coerce")
        is_text = name in text or name.startswith(text_prefix) or (numbers.isna() & (table[name] != "")).any()
        table[name] = table[name].map(_unescape) if is_text else numbers
    return table


def with_item_column(tables: Mapping[str, pd.DataFrame], after: Sequence[str] = ()) -> pd.DataFrame:
    """The items' tables one below the other. `item` follows the columns in `after`; another item's cells are blank."""
    table = pd.concat([own.assign(**{ITEM: name}) for name, own in tables.items()], ignore_index=True)
    first = [name for name in after if name in table]
    return table[[*first, ITEM, *table.columns.drop([*first, ITEM])]]
