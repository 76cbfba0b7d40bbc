"""Result tables as text for people."""

from collections.abc import Callable

import pandas as pd

from pdnet.evaluation.intervals import show

_ONE_DECIMAL_FROM = 10  # a column with a number this large shows one decimal and not two
_NAMES = {"kruskal_p": "Kruskal-Wallis p", "kruskal_q": "Kruskal-Wallis q"}


def _plain_name(key: str) -> str:
    return _NAMES.get(key, key.replace("_", " ").capitalize())


def as_text(table: pd.DataFrame, name_of: Callable[[str], str] = _plain_name) -> pd.DataFrame:
    """Round the numbers, and fold `x_low` and `x_high` into x's column."""
    shown = {}
    for name in table:
        column = table[name]
        if name.endswith(("_low", "_high")) and name.rpartition("_")[0] in table:
            continue
        digits = 1 if pd.api.types.is_float_dtype(column) and column.abs().max() >= _ONE_DECIMAL_FROM else 2
        if f"{name}_low" in table:
            bounds = table[[name, f"{name}_low", f"{name}_high"]].set_axis(["value", "low", "high"], axis=1)
            cells = [show(row, digits) for row in bounds.to_dict("records")]
        elif pd.api.types.is_float_dtype(column):
            form = ".2g" if name in ("p", "q") or name.endswith(("_p", "_q")) else f"z.{digits}f"
            cells = ["" if pd.isna(value) else format(value, form) for value in column]
        else:
            cells = [str(value).replace("_", " ") for value in column]
        shown[name_of(name) if len(name) > 1 else name] = cells
    return pd.DataFrame(shown)
