"""The words of the language, each with how it is written and what it means."""

from typing import NamedTuple

from ..model.measurements import DISTRIBUTIONS as _DISTRIBUTION_NAMES
from ..runtime.problem.forms import FORMS


class Entry(NamedTuple):
    usage: str
    meaning: str


# fmt: off
STATEMENTS = {
    "title": Entry('title "A heater"', "The heading of the model's reports."),
    "include": Entry('include "formulas.recon"', 'Adds the statements of another file, or of a library: "steam".'),
    "const": Entry("const cp = 4.18", "An exact value. Data can replace it."),
    "var": Entry("var a, b >= 0", "Declares variables. One that is not measured is an unknown."),
    "set": Entry("set year = 2020..2023", "The members that an index runs over: a range, or a list in { }."),
    "def": Entry("def h(T) = cp * T", "A function. It is expanded where it is used."),
    "flow": Entry("flow ore: Mine -> Smelter", "A flow between two nodes. It is at least 0 unless you say otherwise."),
    "stock": Entry("stock slag: Smelter", "The net addition to the stock of a node, of either sign."),
    "boundary": Entry("boundary Mine, Export", "These nodes have no balance."),
    "balance": Entry("balance Plant by year", "Sums all flows of a node into one balance, but for the sets named."),
    "split": Entry("split t: Shop", "Makes a share for each flow that leaves the node. The shares add up to 1."),
    "prior": Entry("prior x ~ 100 +- 20", "What is known of a variable before the data."),
}
KEYWORDS = {
    "unit": Entry('unit "t/h"', "Equations are checked and converted, and the result is given in this unit."),
    "label": Entry('label "Feed water"', "A description for reports."),
    "tag": Entry('tag "21FIC1001.PV"', "The name of this meter in data from a historian."),
    "start": Entry("start 500", "A first guess for the solver."),
    "at": Entry("100 +- 5 at 95%", "The uncertainty is the half-width of a confidence interval at this level."),
    "valid": Entry("valid 0 <= T <= 100", "The range of a formula. A result outside it gets a warning."),
    "by": Entry("balance Use by year", "Keeps one balance for each member of these sets."),
    "for": Entry("for t in year", "Repeats a statement, or the term of a sum, for each member of a set."),
    "in": Entry("for t in year", "Names the set of a loop. In a condition, it tests for a member."),
    "if": Entry("for t in year if t > 2020", "Keeps only the members that meet a condition."),
    "and": Entry("if t > 2020 and g != N2", "Both conditions hold."),
    "or": Entry("if t = 2020 or t = 2023", "At least one condition holds."),
    "not": Entry("if g not in inert", "The condition does not hold."),
}
VALUES = {
    "pi": Entry("pi", "3.14159..."),
    "inf": Entry(">= -inf", "No bound."),
    "reading": Entry("+- max(2.1, 2% * reading)", "The measured value, inside its own uncertainty."),
}
NODES = {"outside": Entry("flow feed: outside -> Plant", "The node that is always on the boundary.")}
FUNCTIONS = {
    "sqrt": Entry("sqrt(x)", "The square root."),
    "exp": Entry("exp(x)", "The exponential of a pure number."),
    "log": Entry("log(x)", "The natural logarithm of a pure number."),
    "log10": Entry("log10(x)", "The logarithm to base 10 of a pure number."),
    "sin": Entry("sin(x)", "The sine of an angle in radians."),
    "cos": Entry("cos(x)", "The cosine of an angle in radians."),
    "tan": Entry("tan(x)", "The tangent of an angle in radians."),
    "tanh": Entry("tanh(x)", "The hyperbolic tangent."),
    "erf": Entry("erf(x)", "The error function."),
    "normal_cdf": Entry("normal_cdf(x)", "The probability that a standard normal variable is under x."),
    "abs": Entry("abs(x)", "The absolute value."),
    "min": Entry("min(a, b, ...)\nmin(x[i] for i in SET)", "The smallest value."),
    "max": Entry("max(a, b, ...)\nmax(x[i] for i in SET)", "The largest value."),
    "sum": Entry("sum(x[i] for i in SET)", "The sum over the members of a set."),
    "logmean": Entry("logmean(a, b)", "The logarithmic mean: (a - b) / log(a / b), and a where the two are equal."),
}
CORRELATIONS = {
    "corr": Entry("corr(a, b) = 0.1", "The correlation between the errors of two measurements."),
    "cov": Entry("cov(a, b) = 0.4", "The covariance of the errors of two measurements."),
}
_DISTRIBUTIONS = {
    "normal": "The normal distribution. It is the same as `mean +- sd`.",
    "lognormal": "Positive and skewed. The arguments describe the variable itself, not its logarithm.",
    "uniform": "Every value from a to b is equally likely.",
    "triangular": "From a to b, and most likely at the mode.",
    "trapezoidal": "From a to d, and most likely from b to c.",
    "gamma": "Positive and skewed. Its mean is shape times scale.",
    "beta": "For a share, from 0 to 1.",
    "dirichlet": "A prior for shares that add up to 1. Name each share, with its concentration.",
    "student_t": "Heavy tails, for a reading that may be an outlier.",
    "laplace": "The double exponential distribution, with heavy tails.",
    "samples": "A kernel density estimate from these values.",
}
_ANY_NUMBER_OF = {"dirichlet": "goods=3, scrap=1", "samples": "v1, v2, ..."}
CLASSES = {
    "redundant": "It is measured, and other readings check it.",
    "nonredundant": "It is measured, but no other reading checks it.",
    "observable": "It is not measured, but the readings and the equations determine it.",
    "unobservable": "It is not measured, and the readings do not determine it.",
}
# fmt: on


def argument_names(distribution: str) -> list[tuple[str, ...]]:
    """For each way to write a distribution, the names that its arguments must have."""
    forms = (form for form in FORMS.values() if form.function == distribution and form.keywords_required)
    return [] if distribution in _ANY_NUMBER_OF else [form.parameters for form in forms]


def _usage(distribution: str) -> str:
    ways = [", ".join(f"{name}=" for name in names) for names in argument_names(distribution)]
    ways = ways or [_ANY_NUMBER_OF.get(distribution) or ", ".join(FORMS[distribution].parameters)]
    return "\n".join(f"{distribution}({way})" for way in ways)


DISTRIBUTIONS = {name: Entry(_usage(name), _DISTRIBUTIONS[name]) for name in _DISTRIBUTION_NAMES}
