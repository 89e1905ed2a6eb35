"""Finds periods whose plain mean misleads, because the readings are uneven in time while the value moves."""

import numpy as np
import polars as pl

from ..runtime.arrays import Array

_SIGNIFICANT = 5  # standard deviations of what noise alone makes of the difference between the two means
_MATTERS = 0.005  # of the mean; few meters are more accurate
_STEP_TO_SD = 1.048  # for normal noise, its sd over the median step from one reading to the next


def uneven_means(events: pl.DataFrame, times: Array, rows: Array) -> pl.DataFrame:
    """The `name`, `row`, `plain` mean and mean `over_time` of each period in which the two differ, worst first.

    Over time, each reading counts from halfway to the one before to halfway to the one after.
    """
    table = events.select("name", "value", time=times, row=rows)
    spans = table.group_by("row").agg(first=pl.col("time").min(), last=pl.col("time").max()).sort("row")
    table = table.filter(pl.col("value").is_not_nan()).sort("name", "row", "time")
    if table.is_empty():
        return table
    names, values, time, row = (table[column].to_numpy() for column in table.columns)
    is_first = np.r_[True, (names[1:] != names[:-1]) | (row[1:] != row[:-1])]
    starts = np.flatnonzero(is_first)
    counts = np.diff(starts, append=len(values))
    ends = starts + counts - 1

    # The period reaches as far as any tag was read in it, so that an export may begin or end inside one.
    first, last = (spans[column].to_numpy()[row[starts]] for column in ("first", "last"))
    spacing = np.maximum((time[ends] - time[starts]) / np.maximum(counts - 1, 1), 1)
    before = np.diff(time, prepend=time[0]) / 2
    after = np.roll(before, -1)
    # At each end, only whole readings count as missing, since tags are seldom read in step.
    before[starts] = ((time[starts] - first) // spacing + 0.5) * spacing
    after[ends] = ((last - time[ends]) // spacing + 0.5) * spacing
    with np.errstate(all="ignore"):  # readings that all have one time give NaN, and are passed over
        weights = before + after
        weights /= np.repeat(np.add.reduceat(weights, starts), counts)
        plain, over_time = np.add.reduceat(values, starts) / counts, np.add.reduceat(weights * values, starts)
        unevenness = np.sqrt(np.maximum(np.add.reduceat(weights**2, starts) - 1 / counts, 0))
        steps = pl.DataFrame({"name": names, "step": np.abs(np.diff(values, prepend=0))}).filter(~is_first)
        medians = steps.group_by("name").median()
        noise = np.zeros(names[-1] + 1)
        noise[medians["name"].to_numpy()] = _STEP_TO_SD * medians["step"].to_numpy()
        difference, size = np.abs(plain - over_time), np.maximum(np.abs(plain), np.abs(over_time))
        matters = difference > np.maximum(_SIGNIFICANT * noise[names[starts]] * unevenness, _MATTERS * size)
        found = {"name": names[starts], "row": row[starts], "plain": plain, "over_time": over_time}
        worst_first = np.flatnonzero(matters)[np.argsort(-(difference / size)[matters], kind="stable")]
    return pl.DataFrame({column: own[worst_first] for column, own in found.items()})
