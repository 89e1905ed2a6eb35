"""Each result as a document: the verdict first, then the numbers."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from ..runtime.arrays import Array
from ..runtime.problem.codes import CLASSES
from ..runtime.problem.diagnostics import counted, listing
from ..runtime.results.base import Result
from ..runtime.results.check import CheckResult, Classification
from ..runtime.results.comparison import Comparison
from ..runtime.results.fuzzy import FuzzyEstimate, FuzzyResult
from ..runtime.results.posterior import Posterior
from ..runtime.results.rows import RowsResult
from ..runtime.results.variance import VarianceResult
from ..runtime.results.wls import Estimate, WlsResult
from .digits import fixed, interval, plain, to_fit, two_digits_or_more, with_sd
from .document import Document, Paragraph, Section, Table, new_document
from .leaks import leak_paragraph
from .posterior_view import mcmc_verdict, mcmc_view
from .rows_view import RowsDigest

_FULLY_CONSISTENT = 0.999  # it prints as 1
_CONSISTENT = 1 / 3  # two standard deviations, at the default spread
_ROUNDING = 1e-9  # of a consistency, as a linear program gives it
_SMALLEST_P = 1e-4  # the chi-square law is not to be trusted further out

Record = TypeVar("Record", Classification, Estimate, FuzzyEstimate)


def _document(result: Result, subtitle: str, verdict: list[Paragraph], sections: list[Section]) -> Document:
    return new_document(result.system, result.diagnostics, subtitle, verdict, sections)


def _variables(
    result: Mapping[str, Record],
    headers: list[str],
    aligns: str,
    cells: Callable[[Record], list[str]],
    flagged: Callable[[Record], bool],
) -> Table:
    rows, marked = [], set()
    for i, name in enumerate(result):
        record: Record = result[name]
        rows.append([name, *cells(record), record.unit or "", record.label or ""])
        if flagged(record):
            marked.add(i)
    return Table(
        ["Variable", *headers, "Unit", "Label"], f"l{aligns}ll", rows, frozenset(marked)
    ).without_empty_columns()


def check_view(result: CheckResult) -> Document:
    counts = Counter(record.kind for record in result.values())
    size = f"{counted(len(result), 'variable')} and {counted(result.equations, 'equation')}"
    verdict = [
        Paragraph(f"The model is sound: {size}, {'linear' if result.linear else 'nonlinear'}.", "good"),
        Paragraph(
            f"Redundancy {result.redundancy}. Variables: "
            f"{listing([f'{counts[kind]:,} {kind}' for kind in CLASSES if counts[kind]])}."
        ),
    ]
    table = _variables(
        result, ["Class"], "l", lambda record: [record.kind], lambda record: record.kind == "unobservable"
    )
    return _document(result, "Check", verdict, [Section("Variables", [table])])


def wls_verdict(result: WlsResult) -> list[Paragraph]:
    test = result.global_test
    if test.p_value is None:
        return [Paragraph("The readings cannot be checked: no equation relates them to each other.", "muted")]
    figures = (
        f"Global test {test.statistic:.3g} against a limit of {test.critical:.3g}"
        if test.statistic < 1000
        else f"Global test {test.statistic:,.0f} against a limit of {test.critical:,.1f}"
    )
    p = f"= {test.p_value:.2g}" if test.p_value >= _SMALLEST_P else f"< {_SMALLEST_P}"
    figures += f" ({counted(test.dof, 'degree of freedom', 'degrees of freedom')}, p {p})."
    allowed = [f"without {listing(result.eliminated)}"] * bool(result.eliminated)
    allowed += [f"with {counted(len(result.leaks), 'leak')}"] * bool(result.leaks)
    lead = f"W{' and '.join(allowed)[1:]}, the" if allowed else "The"
    verdict = [
        Paragraph(f"{lead} data are consistent with the equations.", "good")
        if test.passed
        else Paragraph(f"{lead} data are not consistent with the equations.", "bad"),
        Paragraph(figures),
        *(leak_paragraph(result.system, *leak) for leak in result.leaks),
    ]
    suspects = sorted(
        (name for name, record in result.items() if record.suspect),
        key=lambda name: -round(result[name].test or 0, 6),
    )
    groups = {name: group for group in result.indistinguishable for name in group}
    named = dict.fromkeys(
        f"one of ({listing(groups[name], 6, 'or')})" if name in groups else name for name in suspects
    )
    if suspects:
        names, limit = listing(list(named), 8), f"{result.measurement_critical:.2f}"
        several = f"Suspect, worst first: {names}. Their tests exceed {limit}."
        one = f"Suspect: {names}. Its test exceeds {limit}."
        verdict.append(Paragraph(several if len(suspects) > 1 else one, "bad"))
    elif result.measurement_critical:
        verdict.append(
            Paragraph(f"No meter is suspect: every test is under {result.measurement_critical:.2f}.")
        )
    return verdict


def _wls_remark(record: Estimate) -> str:
    remarks = [record.kind]
    if record.bias is not None:
        amount = " ".join(with_sd(abs(record.bias), record.bias_sd))
        remarks = [
            f"{'suspect' if record.suspect else 'left out'}: "
            f"{amount} too {'high' if record.bias > 0 else 'low'}"
        ]
    if record.at_bound:
        remarks.append("at its bound")
    if record.range and record.range != (None, None):
        remarks.append(interval(record.range))
    return ", ".join(remarks)


def wls_view(result: WlsResult) -> Document:
    def cells(record: Estimate) -> list[str]:
        value, sd = with_sd(record.value, record.sd)
        reading = with_sd(record.measured, record.measured_sd)
        return [
            *reading,
            value,
            "" if record.at_bound and sd == "exact" else sd,
            fixed(record.test),
            fixed(record.weight),
            _wls_remark(record),
        ]

    headers = ["Measured", "", "Reconciled", "", "Test", "Weight", "Remark"]
    table = _variables(result, headers, "rlrlrrl", cells, lambda record: record.bias is not None)
    sections = [Section("Results", [table])]
    limit = result.nodal_critical or np.inf
    if failing := sorted(((z, name) for name, z in result.nodal_tests.items() if z > limit), reverse=True):
        rows = [[name, fixed(z)] for z, name in failing]
        sections.append(
            Section(
                f"Balances that do not close (limit {limit:.2f})", [Table(["Equation", "Test"], "lr", rows)]
            )
        )
    loss = result.loss
    subtitle = (
        "Weighted least squares"
        if loss == "squares"
        else f"Robust reconciliation, {loss.title()} loss; the global test is from least squares"
    )
    return _document(result, subtitle, wls_verdict(result), sections)


def fuzzy_verdict(result: FuzzyResult) -> list[Paragraph]:
    degree = result.consistency
    words, tone = (
        ("fully consistent", "good")
        if degree > _FULLY_CONSISTENT
        else ("consistent", "good")
        if degree >= _CONSISTENT - _ROUNDING
        else ("barely consistent", "bad")
    )
    verdict = [
        Paragraph(
            f"The data are {words}: the consistency is "
            f"{'' if result.proven else 'at least '}{degree:.3g}, on a scale from 0 to 1.",
            tone,
        )
    ]
    if result.limiting:
        verdict.append(Paragraph(f"It is held down by {listing(result.limiting)}."))
    return verdict


def fuzzy_view(result: FuzzyResult) -> Document:
    def cells(record: FuzzyEstimate) -> list[str]:
        low, high = record.support
        width = (high - low) / 10 if low is not None and high is not None else None
        remarks = ["unobservable" if record.value is None else "" if record.unique else "not unique"]
        if record.support_enclosure != record.support:
            remarks.append(f"attained; proven within {interval(record.support_enclosure)}")
        value = two_digits_or_more(record.value, width and width / 10)
        return [
            interval(record.given),
            value,
            fixed(record.possibility),
            interval(record.core),
            interval(record.support),
            ", ".join(filter(None, remarks)),
        ]

    headers = ["Given", "Value", "Possibility", "Core", "Support", "Remark"]
    table = _variables(
        result, headers, "rrrrrl", cells, lambda record: record.limiting and result.consistency < _CONSISTENT
    )
    return _document(
        result,
        f"Fuzzy reconciliation, {result.tnorm} t-norm",
        fuzzy_verdict(result),
        [Section("Results", [table])],
    )


def variance_view(result: VarianceResult) -> Document:
    meters, windows = set(result.meters), result.windows
    rows = [
        [
            name,
            plain(record.variance) if record.variance is not None else "not identified",
            plain(record.standard_error, 2),
            plain(record.sd, 3),
            record.unit or "",
        ]
        + [interval(_extremes(windows[name])) if result.window else ""]
        for name, record in result.items()
        if name in meters
    ]
    table = Table(
        ["Meter", "Variance", "Standard error", "sd", "Unit of sd", "Variance over all windows"],
        "lrrrlr",
        rows,
    ).without_empty_columns()
    sections = [Section("Estimates", [table])]
    if result.covariances:
        pairs = [
            [f"cov({a}, {b})", plain(value) or "not identified"]
            for (a, b), value in result.covariances.items()
        ]
        sections.append(Section("Covariances", [Table(["Pair", "Covariance"], "lr", pairs)]))
    basis = {
        "direct": "each meter's own scatter, which assumes a steady plant",
        "indirect": "the imbalances, so the plant need not be steady",
    }
    span = f" The table shows the last window of {result.window:,} rows." if result.window else ""
    return _document(
        result,
        "Measurement variances",
        [Paragraph(f"Estimated from {basis[result.estimator]}.{span}")],
        sections,
    )


def _extremes(values: Array) -> tuple[float, float] | None:
    known = values[values == values]
    return (known.min(), known.max()) if len(known) else None


def compare_view(comparison: Comparison) -> Document:
    results = comparison.results
    wls, mcmc, fuzzy = results.get("wls"), results.get("mcmc"), results.get("fuzzy")
    verdicts = {
        "Least squares": wls_verdict(wls) if wls else None,
        "MCMC": mcmc_verdict(mcmc) if mcmc else None,
        "Fuzzy": fuzzy_verdict(fuzzy) if fuzzy else None,
    }
    verdict = []
    for method, paragraphs in verdicts.items():
        first, *rest = paragraphs or [Paragraph("no result.", "bad")]
        more = [paragraph.text for paragraph in rest if paragraph.tone == "bad" or method == "Fuzzy"]
        verdict.append(Paragraph(" ".join([f"{method}: {first.text}", *more]), first.tone))
    rows, flagged = [], set()
    for name, position in comparison.system.index.items():
        estimate, marginal = wls[name] if wls else None, mcmc[name] if mcmc else None
        prior, sd = (
            estimate or marginal,
            next((own.sd for own in (estimate, marginal) if own and own.sd), None),
        )
        row = [name, *(with_sd(prior.measured, prior.measured_sd) if prior else ("", ""))]
        for record in (estimate, marginal):
            value, spread = with_sd(record.value, record.sd) if record else ("", "")
            row += [value, "at bound" if spread == "exact" and estimate and estimate.at_bound else spread]
        row += [to_fit(fuzzy[name].value, sd), interval(fuzzy[name].support, sd)] if fuzzy else ["", ""]
        rows.append([*row, comparison.system.spec.variables[position].unit or ""])
        if estimate and estimate.suspect:
            flagged.add(position)
    headers = ["Variable", "Measured", "", "Least squares", "", "MCMC", "", "Fuzzy", "Fuzzy support", "Unit"]
    table = Table(headers, "lrlrlrlrrl", rows, frozenset(flagged)).without_empty_columns()
    return _document(comparison, "Three methods compared", verdict, [Section("Results", [table])])


def view_of(result: Result) -> Document:
    match result:
        case CheckResult():
            return check_view(result)
        case WlsResult():
            return wls_view(result)
        case RowsResult():
            return RowsDigest(result.system).add(result).view()
        case Posterior():
            return mcmc_view(result)
        case FuzzyResult():
            return fuzzy_view(result)
        case VarianceResult():
            return variance_view(result)
        case Comparison():
            return compare_view(result)
    from ..symbolic.audit import Audit  # loads sympy
    from .audit_view import audit_view

    assert isinstance(result, Audit)
    return audit_view(result)
