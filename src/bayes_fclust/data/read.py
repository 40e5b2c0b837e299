"""From a file or a table in memory to `Curves`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_fclust.data.curves import ColumnNames, Curves
from bayes_fclust.errors import InputError

Column = str | int


def read_curves(
    source: Any,
    *,
    subject: Column | Sequence[Column] | None = None,
    curve: Column | Sequence[Column] | None = None,
    time: Column | Sequence[Column] | None = None,
    value: Column | Sequence[Column] | None = None,
    censored: Column | Sequence[Column] | None = None,
    log: bool = False,
    missing: str | float | Sequence[str | float] = (),
    sheet: str | int | None = None,
    times: Any = None,
    origin: Column | None = None,
    window: tuple[float, float] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
) -> Curves:
    """Read a study from a file or a table."""
    roles = {"subject": subject, "curve": curve, "time": time, "value": value}
    taken = [name for name in roles.values() if isinstance(name, str)]
    roles = {role: name or (None if role in taken else role) for role, name in roles.items()}
    if not isinstance(source, pd.DataFrame):
        source = pd.read_csv(source, dtype={roles["subject"]: str, roles["curve"]: str})
    if curve is None and "curve" not in source:
        roles["curve"] = None
    values = [roles["value"]] if isinstance(roles["value"], str) else list(roles["value"] or ())
    used = [name for name in (roles["subject"], roles["curve"], roles["time"], *values) if name]
    if absent := [name for name in used if name not in source]:
        raise InputError(f'The data has no column "{absent[0]}".')
    cells = source[values].to_numpy(float)
    row, marker = np.nonzero(~np.isnan(cells))
    kept = source.iloc[row]
    return Curves.from_arrays(
        kept[roles["subject"]],
        kept[roles["time"]],
        cells[row, marker],
        curve=kept[roles["curve"]] if roles["curve"] else None,
        marker=marker,
        censoring=kept[censored] if censored else None,
        covariates=kept.drop(columns=used),
        names=ColumnNames(time=str(roles["time"]), values=tuple(map(str, values))),
        log=log,
    )
