"""Shows where in the model the terms of one shape come from."""

from ..model.flat import FlatModel
from ..model.origin import origin
from ..runtime.problem.diagnostics import counted
from ..runtime.problem.spec import Shape, Spec


def _slot_name(slot: int, spec: Spec) -> str:
    """A slot indexes the variables, constants and literals laid end to end."""
    for named in (spec.variables, spec.constants):
        if slot < len(named):
            return named[slot].name
        slot -= len(named)
    return repr(spec.literals[slot])


def _example(shape: Shape, term: int, model: FlatModel, spec: Spec) -> list[str]:
    parts = [f"coefficient = {shape.coefficients[term]!r}"]
    for k, slots in enumerate(shape.slots):
        symbol = f"v{k}" if k < shape.variables else f"p{k - shape.variables}"
        parts.append(f"{symbol} = {_slot_name(slots[term], spec)}")
    return [f"  {origin(model, shape.rows[term])}", f"    with {', '.join(parts)}"]


def shape_examples(shape: Shape, model: FlatModel, spec: Spec) -> str:
    """The text of a comment: the first and the last term, each with its equation."""
    last = len(shape.rows) - 1
    title = f"{counted(last + 1, 'term')} of this shape{'. The first and the last' if last else ''}:"
    return "\n".join([title, *(line for t in sorted({0, last}) for line in _example(shape, t, model, spec))])
