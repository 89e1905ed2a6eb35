"""Large CSV files and Parquet files, written by polars."""

import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ..files import scratch_name
from .columnar import Labels, rows_where
from .csv_text import MAY_BE_FORMULA, Table, as_text


def _series(column: Any) -> pl.Series | None:
    """None for Python objects other than text."""
    if isinstance(column, Labels):
        return column.series
    if isinstance(column, np.ndarray) and column.dtype.kind == "f":
        if np.isfinite(column).all():
            return pl.Series(values=column, dtype=pl.Float64)
        return pl.Series(
            values=np.where(np.isinf(column), np.nan, column), dtype=pl.Float64, nan_to_null=True
        )
    if isinstance(column, np.ndarray) and column.dtype.kind in "iub":
        return pl.Series(values=column)
    cells = column.tolist() if isinstance(column, np.ndarray) and column.dtype.kind != "M" else list(column)
    return pl.Series(values=cells, dtype=pl.String) if set(map(type, cells)) <= {str} else None


def _for_csv(column: Any) -> pl.Series:
    """Null stands for an empty text, which polars would put in quotes."""
    series = _series(column)
    if series is None:
        return pl.Series(values=[as_text(cell) or None for cell in column], dtype=pl.String)
    if isinstance(series.dtype, pl.Datetime):
        return series.dt.to_string("%Y-%m-%d %H:%M:%S%.f" + "%:z" * bool(series.dtype.time_zone))
    if series.dtype.is_temporal():
        return _for_csv(list(column))
    if series.dtype != pl.String:
        return series
    if len(rows := rows_where(series.str.contains(MAY_BE_FORMULA))):
        series = series.clone().scatter(rows, [as_text(text) for text in series.gather(rows)])
    return series.replace("", None)


def csv_frame(table: Table) -> pl.DataFrame:
    return pl.DataFrame({str(j): _for_csv(column) for j, (_, column) in enumerate(table)})


def is_ascii(frame: pl.DataFrame) -> bool:
    texts = (series for series in frame.get_columns() if series.dtype == pl.String)
    return all(series.str.len_bytes().sum() == series.str.len_chars().sum() for series in texts)


def _for_parquet(column: Any) -> pl.Series:
    if (series := _series(column)) is not None:
        return series
    if isinstance(column, np.ndarray) and column.dtype.kind == "M":
        return pl.Series(values=column.astype("datetime64[us]"))
    cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in column]
    series = pl.Series(values=cells, strict=False)
    if series.dtype == pl.Object or series.null_count() > sum(cell is None for cell in cells):
        return pl.Series(values=[None if cell is None else str(cell) for cell in cells], dtype=pl.String)
    return series


def _parquet_frame(table: Table) -> pl.DataFrame:
    columns: dict[str, pl.Series] = {}
    for j, (title, column) in enumerate(table):
        columns[f"{title} (column {j + 1})" if str(title) in columns else str(title)] = _for_parquet(column)
    return pl.DataFrame(columns)


def write_parquet(path: Path, blocks: Iterable[Table]) -> None:
    """polars cannot append to a file, so the blocks wait on disk until the last is there."""
    folder, parts = scratch_name(path.absolute()), []
    folder.mkdir()
    try:
        for number, table in enumerate(blocks):
            part = folder / f"{number}.arrow"
            _parquet_frame(table).write_ipc(part)
            parts.append(pl.scan_ipc(part, glob=False))
        pl.concat(parts, how="vertical_relaxed", parallel=False).sink_parquet(path.absolute())
    finally:
        shutil.rmtree(folder, ignore_errors=True)
