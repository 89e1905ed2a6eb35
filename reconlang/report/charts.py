"""The data of a report's charts, reduced so that the page stays quick whatever the size of the result."""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from ..runtime.arrays import Array, numbers
from ..runtime.results.base import Result
from ..runtime.results.comparison import Comparison
from ..runtime.results.fuzzy import FuzzyResult
from ..runtime.results.posterior import Fit, Posterior
from ..runtime.results.rows import RowsResult
from ..runtime.results.summaries import densities
from ..runtime.results.variance import VarianceResult
from ..runtime.results.wls import Estimate, WlsResult
from .posterior_view import doubted, fits_badly

MOST_PANELS = 48
_MOST_ADJUSTMENTS = 60
_SERIES_POINTS = 1000
_PRIOR_TAIL = 0.002  # of a prior is left undrawn at an end that is far away or infinite
_ROUNDING = 1e-9  # relative; corrections that vary no more get no histogram

Chart = tuple[str, str, str, Mapping[str, object]]  # kind, title, caption, data
Bar = tuple[float | None, float | None, float | None]  # value, low and high
Record = TypeVar("Record", Estimate, Fit)


def _short(values: object) -> list[float | None]:
    return [value and float(f"{value:.9g}") for value in numbers(np.asarray(values, dtype=float))]


def _heading(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def _most(names: list[str], rank: Callable[[str], float], limit: int, what: str) -> tuple[list[str], str]:
    """In the model's order, with a caption if some are left out."""
    if len(names) <= limit:
        return names, ""
    kept = set(sorted(names, key=rank, reverse=True)[:limit])
    return [name for name in names if name in kept], f" Shown are the {limit} of {len(names):,} {what}."


def _adjustments(
    records: Mapping[str, Record], estimates: dict[str, dict[str, Bar]], flagged: Callable[[Record], bool]
) -> list[Chart]:
    """`estimates` has, for each method, the value, low and high of each variable."""
    moved = {
        name: abs(record.value - record.measured) / record.measured_sd
        for name, record in records.items()
        if record.value is not None and record.measured is not None and record.measured_sd
    }
    names, caption = _most(list(moved), moved.__getitem__, _MOST_ADJUSTMENTS, "that moved most")
    mean, sd = (
        np.array([getattr(records[name], field) for name in names], dtype=float)
        for field in ("measured", "measured_sd")
    )
    series = []
    for method, own in estimates.items():
        table = np.array([own[name] for name in names], dtype=float).reshape(-1, 3).T
        series.append(
            {
                "name": method,
                "raw": _short(table[0]),
                **dict(zip(("value", "low", "high"), map(_short, (table - mean) / sd))),
            }
        )
    data = {
        "names": names,
        "measured": _short(mean),
        "series": series,
        "flagged": [bool(flagged(records[name])) for name in names],
    }
    text = (
        "Each row is centred on its measurement and scaled by that measurement's standard deviation (sd). "
        f"Bars reach one sd either way.{caption}"
    )
    return [("adjustments", "Measured and reconciled", text, data)] if names else []


def _with_sd(result: WlsResult | Posterior) -> dict[str, Bar]:
    return {
        n: (r.value,) * 3 if r.value is None or r.sd is None else (r.value, r.value - r.sd, r.value + r.sd)
        for n, r in result.items()
    }


def _wls(result: WlsResult) -> list[Chart]:
    return _adjustments(
        dict(result), {"Reconciled": _with_sd(result)}, lambda record: record.bias is not None
    )


def _densities(result: Posterior) -> list[Chart]:
    stated = set(result.free if result.system.spec.has_priors else ())  # by `prior`; these come first
    varying = sorted(
        (name for name, record in result.items() if record.sd), key=lambda name: name not in stated
    )
    names, caption = _most(
        varying, lambda name: (name in stated) + (result[name].ks or 0), MOST_PANELS, "that changed most"
    )
    if stated:
        caption = f" For a variable that is marked as observed, the line is the observation.{caption}"
    panels = []
    for name in names:
        ordered = np.sort(result.draws[name], axis=None)[None]
        [grid], [height] = densities(ordered, ordered.std(axis=1), 120, 1.3)
        traces = [
            {
                "name": "Posterior",
                "x": _short([grid[0], *grid, grid[-1]]),
                "y": _short([0, *height, 0]),
                "fill": True,
            }
        ]
        if prior := result.priors.get(name):
            low, high = (
                float(edge)
                if np.isfinite(edge) and np.abs(edge - prior.mean) < 4 * prior.sd
                else float(prior.ppf(p))
                for edge, p in zip(prior.support, (_PRIOR_TAIL, 1 - _PRIOR_TAIL))
            )
            x = np.linspace(low - 0.01 * (high - low), high + 0.01 * (high - low), 160)
            traces.append({"name": "Prior", "x": _short(x), "y": _short(prior.density(x))})
        remark = ", observed" if stated and prior and name not in stated else ""
        panels.append({"title": _heading(name, result[name].unit) + remark, "traces": traces})
    return (
        [
            (
                "panels",
                "Priors and posteriors",
                f"The line is the prior, and the filled shape the posterior.{caption}",
                {"panels": panels},
            )
        ]
        if panels
        else []
    )


def _fits(result: Posterior) -> list[Chart]:
    """A variable that is read several times has a row for each reading."""
    counts, seen, fits = Counter(fit.name for fit in result.fits), Counter[str](), {}
    for fit in result.fits:
        seen[fit.name] += 1
        fits[f"{fit.name} ({seen[fit.name]})" if counts[fit.name] > 1 else fit.name] = fit
    bars, suspects = _with_sd(result), set(doubted(result))
    return _adjustments(
        fits,
        {"Posterior": {label: bars[fit.name] for label, fit in fits.items()}},
        lambda fit: fits_badly(fit) or (counts[fit.name] == 1 and fit.name in suspects),
    )


def _mcmc(result: Posterior) -> list[Chart]:
    return _fits(result) + _densities(result)


def _memberships(result: FuzzyResult) -> list[Chart]:
    drawable = [
        name
        for name, record in result.items()
        if any(low is not None and high is not None and low < high for _, low, high in record.cuts)
        or record.value is not None
        and result.shape == "gaussian"
    ]
    names, caption = _most(
        drawable, lambda name: -(result[name].possibility or 1), MOST_PANELS, "least possible"
    )
    panels = []
    for name in names:
        cuts = [cut for cut in result[name].cuts if None not in cut]
        outline = [(low, level) for level, low, _ in cuts] + [
            (high, level) for level, _, high in reversed(cuts)
        ]
        outline = [(outline[0][0], 0), *outline, (outline[-1][0], 0)] if outline else []
        traces = [
            {
                "name": "Reconciled",
                "x": _short([x for x, _ in outline]),
                "y": _short([y for _, y in outline]),
                "fill": True,
            }
        ]
        traces += [{"name": "Given", "x": _short(x), "y": _short(y)} for x, y in result.memberships(name)[:3]]
        panels.append(
            {
                "title": _heading(name, result[name].unit),
                "traces": traces,
                "mark": result[name].value,
                "top": 1.05,
            }
        )
    straight = (
        " It is exact at the support and the core, and drawn straight between."
        if len(result.levels) == 2
        else ""
    )
    text = (
        "The line is what was given, and the dotted mark the reconciled value. "
        f"The filled shape is what the equations leave.{straight}{caption}"
    )
    return [("panels", "Membership functions", text, {"panels": panels})] if panels else []


def _compare(comparison: Comparison) -> list[Chart]:
    results = comparison.results
    wls, mcmc, fuzzy = results.get("wls"), results.get("mcmc"), results.get("fuzzy")
    estimates = {
        name: _with_sd(result) for name, result in (("Least squares", wls), ("MCMC", mcmc)) if result
    }
    if fuzzy:
        estimates["Fuzzy"] = {name: (record.value,) * 3 for name, record in fuzzy.items()}
    charts = _adjustments(dict(wls), estimates, lambda record: record.suspect) if wls else []
    return charts + (_densities(mcmc) if mcmc else []) + (_memberships(fuzzy) if fuzzy else [])


def _bucket_means(values: Array) -> list[float | None]:
    length = -(-len(values) // _SERIES_POINTS)
    padded = np.pad(values, (0, -len(values) % length), constant_values=np.nan).reshape(-1, length)
    with warnings.catch_warnings(action="ignore"):  # a bucket may have no readings
        return _short(np.nanmean(padded, axis=1))


def _rows(result: RowsResult) -> list[Chart]:
    count, spec = len(result), result.system.spec
    length = -(-count // _SERIES_POINTS)
    labels = next(iter(result.labels.values()), None)
    axis = (
        list(range(1, count + 1, length))
        if labels is None
        else [str(label) for label in list(labels)[::length]]
    )
    names, caption = (
        list(result.meters)[:MOST_PANELS],
        f" Shown are the {MOST_PANELS} most doubtful meters." * (len(result.meters) > MOST_PANELS),
    )
    meters, panels = [], []
    for name in names:
        measured, values, title = (
            result.measured[name],
            result.values[name],
            _heading(name, spec.variables[result.system.index[name]].unit),
        )
        correction = values - measured
        series = {"measured": measured, "reconciled": values, "correction": correction}
        meters.append({"name": title, **{key: _bucket_means(own) for key, own in series.items()}})
        known = correction[np.isfinite(correction)]
        if len(known) and np.ptp(known) > _ROUNDING * np.nanmax(np.abs(values)):
            counts, edges = np.histogram(known, int(np.clip(np.sqrt(len(known)), 5, 40)))
            traces = [
                {
                    "name": "Rows",
                    "x": _short((edges[1:] + edges[:-1]) / 2),
                    "y": counts.tolist(),
                    "bars": True,
                }
            ]
            panels.append(
                {
                    "title": title,
                    "traces": traces,
                    "mark": 0,
                    "flagged": name in result.findings.blamed,
                }
            )
    averaged = f" Each point is the mean of {length:,} rows." * (length > 1)
    charts: list[Chart] = [
        (
            "series",
            "Time series",
            f"The most doubtful meter comes first.{averaged}{caption}",
            {"axis": axis, "meters": meters},
        )
    ] * bool(meters)
    charts += [
        (
            "panels",
            "Corrections",
            "Reconciled minus measured. Those of a sound meter centre on the dotted zero.",
            {"panels": panels},
        )
    ] * bool(panels)
    return charts


def _variance(result: VarianceResult) -> list[Chart]:
    panels = []
    for name, series in list(result.windows.items())[:MOST_PANELS]:
        ends = _bucket_means(np.arange(len(series), dtype=float) + (result.window or 0))
        panels.append(
            {
                "title": name,
                "traces": [{"name": "Variance", "x": ends, "y": _bucket_means(series), "fill": True}],
                "ticks": True,
            }
        )
    return (
        [("panels", "Variance in moving windows", "By the last row of each window.", {"panels": panels})]
        if panels
        else []
    )


def charts_of(result: Result) -> list[Chart]:
    match result:
        case WlsResult():
            return _wls(result)
        case RowsResult():
            return _rows(result)
        case Posterior():
            return _mcmc(result)
        case FuzzyResult():
            return _memberships(result)
        case VarianceResult():
            return _variance(result)
        case Comparison():
            return _compare(result)
    return []
