"""A leak in words."""

from ..runtime.problem.leaks import sites
from ..runtime.problem.system import System
from .digits import with_sd
from .document import Paragraph


def leak_paragraph(
    system: System, equation: str, size: float, sd: float | None, ending: str = "."
) -> Paragraph:
    flow = next(site.flow for site in sites(system) if system.spec.equations[site.equation].name == equation)
    amount = " ".join([*with_sd(abs(size), sd), system.spec.variables[flow.variable].unit or ""]).strip()
    what = "is leaking: it loses" if size > 0 else "has an inflow that the model lacks: it gains"
    return Paragraph(f"{equation} {what} {amount}{ending}", "bad")
