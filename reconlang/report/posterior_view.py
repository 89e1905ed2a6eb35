"""A posterior as a document: the verdict, each prior beside its posterior, and the fit of the observations."""

from ..runtime.problem.diagnostics import counted, listing
from ..runtime.results.posterior import Fit, Marginal, Posterior
from .digits import fixed, interval, plain, with_sd
from .document import Block, Document, Paragraph, Section, Table, new_document
from .noise_drivers import noise_drivers

_DOWN_WEIGHTED = 0.5  # a reading that keeps less of its weight is doubted
_FAR_FROM_PRIOR = 2.5  # standard deviations, as in the robust method
_AT_END_OF_RANGE = 0.995  # a Kolmogorov-Smirnov distance that leaves next to no overlap with the prior
_MISFIT = "Misfit is the distance from the observation, as a normal score. Beyond ±2.5 the fit is poor."


def fits_badly(fit: Fit) -> bool:
    return abs(fit.misfit or 0) > _FAR_FROM_PRIOR


def _is_pulled_away(record: Marginal) -> bool:
    """Down-weighted, pulled past the cut that the robust method uses, or to the very end of its range."""
    if (record.weight is not None and record.weight < _DOWN_WEIGHTED) or (record.ks or 0) > _AT_END_OF_RANGE:
        return True
    if record.value is None or record.measured is None or not record.measured_sd:
        return False
    return abs(record.value - record.measured) > _FAR_FROM_PRIOR * record.measured_sd


def doubted(result: Posterior) -> list[str]:
    """The variables whose posterior is far from a reading, in the model's order."""
    names = {fit.name for fit in result.fits if fits_badly(fit)}
    names.update(name for drivers in noise_drivers(result).values() for name in drivers)
    has_priors = result.system.spec.has_priors
    return [name for name in result if name in names or (not has_priors and _is_pulled_away(result[name]))]


def _overruled_priors(result: Posterior) -> list[str]:
    """In a model with `prior`: those that have the posterior's median far out in a tail."""
    medians = {name: (result[name].quantiles or {}).get("0.5") for name in result.free}
    return [
        name
        for name, median in medians.items()
        if name in result.priors
        and median is not None
        and abs(float(result.priors[name].normal_score(median))) > _FAR_FROM_PRIOR
    ]


def _consistency(result: Posterior) -> list[Paragraph]:
    suspects = doubted(result)
    if not result.system.spec.has_priors:
        faults = [f"The data are not consistent. Suspect: {listing(suspects)}."] * bool(suspects)
        praise = "The data are consistent: no posterior lies far from its prior."
    else:
        overruled = _overruled_priors(result)
        unfitted = {fit.name for fit in result.fits if fits_badly(fit)}
        suspects = [name for name in suspects if name in unfitted]
        faults = [f"The model does not fit the observations of {listing(suspects)}."] * bool(suspects)
        faults += [
            f"Check the observations of {listing(drivers)}: they drive {noise} up, which shrinks every misfit."
            for noise, drivers in noise_drivers(result).items()
        ]
        faults += [f"The posterior lies far from the prior of {listing(overruled)}."] * bool(overruled)
        praise = "The model fits every observation, and no posterior lies far from its prior."
        if not result.fits and not faults:
            return [
                Paragraph("The model has no observations, so these figures follow from the priors alone.")
            ]
    return [Paragraph(fault, "bad") for fault in faults] or [Paragraph(praise, "good")] * result.converged


def _trust(result: Posterior) -> Paragraph:
    codes = {diagnostic.code for diagnostic in result.diagnostics if diagnostic.severity == "warning"}
    if not result.converged:
        return Paragraph("The chains have not converged: do not rely on these numbers.", "bad")
    if "modes" in codes:
        return Paragraph("The posterior has several modes, so its means mislead: see the warning.", "bad")
    if codes & {"sliver", "heavy-tails"}:
        return Paragraph("The chains agree, but some standard deviations mislead: see the warning.", "bad")
    if "metric" in codes:
        return Paragraph("The chains agree, but the result depends on the metric: see the warning.", "bad")
    return Paragraph("The chains agree, so the posterior can be trusted.", "good")


def mcmc_verdict(result: Posterior) -> list[Paragraph]:
    run = (
        f"{result.total_draws:,} draws in {counted(result.chains, 'chain')} by the {result.sampler} "
        f"sampler, {result.acceptance_rate:.0%} accepted; seed {result.seed}."
    )
    if result.min_ess and result.max_rhat:
        run += (
            f" Smallest effective sample size {plain(round(result.min_ess))}, largest R-hat "
            f"{fixed(result.max_rhat, 3)}."
        )
    return [*_consistency(result), _trust(result), Paragraph(run)]


def _marginals(
    result: Posterior,
    names: list[str],
    flagged: list[str],
    with_prior: bool,
    misfits: dict[str, float | None],
) -> Table:
    rows = []
    for name in names:
        record = result[name]
        rows.append(
            [
                name,
                *(with_sd(record.measured, record.measured_sd) if with_prior else ("", "")),
                *with_sd(record.value, record.sd),
                interval(record.hpd, record.sd) if record.value is not None else record.kind,
                fixed(misfits.get(name), 1),
                plain(record.weight, 2) if result.robust else "",
                plain(record.ess and round(record.ess)),
                fixed(record.rhat, 3),
                record.unit or "",
                record.label or "",
            ]
        )
    headers = ["Variable", "Prior", "", "Posterior", "", "95% interval", "Misfit", "Weight", "ESS", "R-hat"]
    marked = frozenset(i for i, name in enumerate(names) if name in flagged)
    return Table([*headers, "Unit", "Label"], "lrlrlrrrrrll", rows, marked).without_empty_columns()


def _fit_section(result: Posterior) -> Section:
    fits = sorted(result.fits, key=lambda fit: -abs(round(fit.misfit or 0, 1)))
    rows = [
        [
            fit.name,
            *with_sd(fit.measured, fit.measured_sd),
            *with_sd(fit.value, fit.sd),
            fixed(fit.misfit, 1),
            result[fit.name].unit or "",
        ]
        for fit in fits
    ]
    marked = frozenset(i for i, fit in enumerate(fits) if fits_badly(fit))
    table = Table(["Variable", "Observed", "", "Posterior", "", "Misfit", "Unit"], "lrlrlrl", rows, marked)
    blocks: list[Block] = [table.without_empty_columns(), Paragraph(_MISFIT, "muted")]
    return Section("Fit of the observations, worst first", blocks)


def mcmc_view(result: Posterior) -> Document:
    names, suspects = list(result), doubted(result)
    if result.system.spec.has_priors:
        free = set(result.free)
        priors, others = ([name for name in names if (name in free) == is_free] for is_free in (True, False))
        table = _marginals(result, priors, _overruled_priors(result), True, {})
        sections = [Section("Variables with a prior", [table])]
        sections += [_fit_section(result)] if result.fits else []
        if others:
            sections.append(Section("Other variables", [_marginals(result, others, suspects, False, {})]))
    elif len(misfits := {fit.name: fit.misfit for fit in result.fits}) == len(result.fits):
        table = _marginals(result, names, suspects, True, misfits)
        sections = [Section("Results", [table, Paragraph(_MISFIT, "muted")] if misfits else [table])]
    else:  # a variable that is read twice needs a row for each reading
        sections = [Section("Results", [_marginals(result, names, suspects, True, {})]), _fit_section(result)]
    return new_document(
        result.system, result.diagnostics, "Bayesian reconciliation", mcmc_verdict(result), sections
    )
