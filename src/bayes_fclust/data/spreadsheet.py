"""Writing CSV that a spreadsheet shows as it is."""

import re
from typing import IO, Any

import pandas as pd

# A plain signed number, such as the id -3, is not a formula.
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)(\s*[=+\-@]|[\t\r])")


def as_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def write_csv(frame: pd.DataFrame, target: str | IO[str] | Any, **options: Any) -> None:
    """Write a frame without its index, with no header or text cell left to run as a formula."""
    safe = frame.set_axis(range(frame.shape[1]), axis=1)
    for place, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            cells = safe[place].astype(object)
            texts = [cell for cell in cells.unique() if isinstance(cell, str)]
            risky = {text: as_text(text) for text in texts if _FORMULA.match(text)}
            if risky:
                safe[place] = cells.map(risky).fillna(cells)
    header = [as_text(str(name)) for name in frame.columns]
    safe.to_csv(target, index=False, header=header, lineterminator="\n", **options)
