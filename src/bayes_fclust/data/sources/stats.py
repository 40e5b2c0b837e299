"""The files of Stata, SAS, SPSS and R, and Parquet."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_fclust.data import limits
from bayes_fclust.data.sources.extras import choose_part, require
from bayes_fclust.errors import InputError

_CHUNK = 100_000


def read_stata(content: bytes, source: str) -> pd.DataFrame:
    with pd.read_stata(io.BytesIO(content), convert_categoricals=False, chunksize=_CHUNK) as file:
        frame = _gather(file, source)
        sets = dict(zip(frame, getattr(file, "_lbllist", frame), strict=False))
        labels = file.value_labels()
    return _labelled(frame, {name: labels.get(sets[name], {}) for name in frame})


def read_sas(content: bytes, source: str, kind: str, encoding: str | None) -> pd.DataFrame:
    encoding = encoding or ("infer" if kind == "sas7bdat" else "cp1252")
    with pd.read_sas(io.BytesIO(content), format=kind, encoding=encoding, chunksize=_CHUNK) as file:
        frame = _gather(file, source)
    # pandas turns a transport file's zero into the smallest number of that format.
    return frame.replace(2.0**-260, 0.0) if kind == "xport" else frame


def read_spss(content: bytes, source: str, encoding: str | None) -> pd.DataFrame:
    read = require("pyreadstat", "stats-files", source).read_sav
    _, about = read(io.BytesIO(content), metadataonly=True, encoding=encoding)
    limits.check_shape(source, about.number_rows or 0, about.number_columns)
    frame, about = read(io.BytesIO(content), encoding=encoding)
    return _labelled(frame, about.variable_value_labels)


def read_r(content: bytes, source: str, sheet: str | int | None, encoding: str | None) -> Any:
    """An .rds file's object, or one of an .rda file's."""
    rdata = require("rdata", "stats-files", source)
    is_workspace = content.startswith(b"RD")
    parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP) | {
        "Date": lambda days, _: pd.to_datetime(np.asarray(days, float), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(np.asarray(seconds, float), unit="s"),
    }
    found = rdata.conversion.convert(parsed, classes, default_encoding=encoding or "utf-8")
    if is_workspace:
        tables = [str(name) for name, item in found.items() if _is_table(item)]
        if not tables:
            raise InputError(f"{source} holds no data frame or matrix. Save one in it.")
        found = found[choose_part(tables, sheet, source, "table")]
    return found


def read_parquet(content: bytes, source: str) -> pd.DataFrame:
    file = require("pyarrow.parquet", "parquet", source).ParquetFile(io.BytesIO(content))
    limits.check_shape(source, file.metadata.num_rows, file.metadata.num_columns)
    return file.read().to_pandas(integer_object_nulls=True)


def _gather(chunks: Any, source: str) -> pd.DataFrame:
    parts, rows = [], 0
    for part in chunks:
        rows += len(part)
        limits.check_shape(source, rows, part.shape[1])
        parts.append(part)
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def _labelled(frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]]) -> pd.DataFrame:
    """Keep the labels of coded columns for covariates. Ids, times and values keep their numbers."""
    frame.attrs["labels"] = {name: dict(texts) for name, texts in labels.items() if texts}
    return frame


def _is_table(item: Any) -> bool:
    return isinstance(item, Mapping) or getattr(item, "ndim", 0) == 2
