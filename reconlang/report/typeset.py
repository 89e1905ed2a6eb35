"""Documents as Markdown and as LaTeX."""

import re
from collections.abc import Iterator

from ..symbolic.bounded import size
from .document import Block, Document, Formula, Formulas, Matrix, Paragraph, Table, printable
from .mathematics import as_tex, latex_text
from .terminal import as_table

_MOST_ROWS = 200
_LONGEST_FORMULA = 1500  # nodes; TeX runs out of room for much longer ones
_LONGEST_CELL = 400
_RELATIONS = {"=": "=", "<=": r"\le", ">=": r"\ge"}
_PREAMBLE = r"""\documentclass[10pt]{article}
\usepackage[a4paper,margin=2cm]{geometry}
\usepackage{amsmath,array,longtable}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6em}
\setlength{\LTleft}{0pt}
\newcolumntype{P}[1]{>{\raggedright\arraybackslash}p{#1\textwidth}}
\begin{document}
"""


def _more(count: int) -> str:
    return f"... and {count:,} more; the HTML audit has them all."


def _tex(formula: Formula) -> str:
    sides = (
        as_tex(side) if size(side, _LONGEST_FORMULA) <= _LONGEST_FORMULA else r"\text{(too long to typeset)}"
        for side in (formula.left, formula.right)
    )
    return f" {_RELATIONS[formula.relation]} ".join(sides)


def _fits_as_grid(matrix: Matrix) -> bool:
    widths = [
        max([3, *(size(entry, 50) for (_, j), entry in matrix.entries.items() if j == column)])
        for column in range(min(11, len(matrix.columns)))
    ]
    return len(matrix.columns) <= 10 and len(matrix.rows) <= 25 and sum(widths) <= 60


def _grid(matrix: Matrix) -> str:
    def name(text: str) -> str:
        return rf"\text{{{latex_text(text)}}}"

    rows = [
        " & ".join(
            [
                name(row),
                *(
                    as_tex(matrix.entries[i, j]) if (i, j) in matrix.entries else r"\cdot"
                    for j in range(len(matrix.columns))
                ),
            ]
        )
        for i, row in enumerate(matrix.rows)
    ]
    header = " & ".join(["", *map(name, matrix.columns)])
    return (
        rf"\begin{{array}}{{l|{'c' * len(matrix.columns)}}}"
        + f"\n{header} \\\\ \\hline\n"
        + " \\\\[3pt]\n".join(rows)
        + "\n\\end{array}"
    )


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&#~])", r"\\\1", printable(text))


def _markdown_block(block: Block) -> Iterator[str]:
    if isinstance(block, Paragraph):
        yield _markdown_text(block.text)
    elif isinstance(block, Formulas):
        for formula in block.lines[:_MOST_ROWS]:
            label, remark = _markdown_text(formula.label), _markdown_text(formula.remark)
            yield f"- {label + ': ' if label else ''}${_tex(formula)}${f' ({remark})' if remark else ''}"
        if len(block.lines) > _MOST_ROWS:
            yield f"- {_more(len(block.lines) - _MOST_ROWS)}"
    elif isinstance(block, Matrix) and _fits_as_grid(block):
        yield f"$$\n{_grid(block)}\n$$"
    else:
        table, omitted = (block if isinstance(block, Table) else as_table(block, _MOST_ROWS)).shortened(
            _MOST_ROWS
        )
        yield f"| {' | '.join(map(_markdown_text, table.headers))} |"
        yield f"|{'|'.join('---:' if align == 'r' else '---' for align in table.aligns)}|"
        yield from (f"| {' | '.join(map(_markdown_text, row))} |" for row in table.rows)
        if omitted:
            yield f"\n{_more(omitted)}"


def as_markdown(document: Document) -> str:
    parts = [
        f"# {document.subtitle}: {_markdown_text(document.title)}",
        *(_markdown_text(p.text) for p in document.verdict),
    ]
    for section in document.sections:
        parts += [
            f"## {_markdown_text(section.title)}",
            *("\n".join(_markdown_block(block)) for block in section.blocks),
        ]
    return "\n\n".join([*parts, *map(_markdown_text, document.notes)]) + "\n"


def _longtable(shares: list[float], header: list[str], rows: list[list[str]], omitted: int) -> str:
    columns = "".join(f"P{{{share / sum(shares) * (1 - 0.026 * len(shares)):.3f}}}" for share in shares)
    head = (
        " & ".join(rf"\textbf{{{title}}}" for title in header) + " \\\\ \\hline\n\\endhead\n"
        if any(header)
        else ""
    )
    body = "".join(" & ".join(row) + (" \\\\[7pt]\n" if not head else " \\\\\n") for row in rows)
    return f"\\begin{{longtable}}{{@{{}}{columns}@{{}}}}\n{head}{body}\\end{{longtable}}" + (
        f"\n{_more(omitted)}" if omitted else ""
    )


def _latex_block(block: Block) -> str:
    if isinstance(block, Paragraph):
        return latex_text(block.text)
    if isinstance(block, Formulas):
        rows = [
            [latex_text(f.label), rf"$\displaystyle {_tex(f)}$", latex_text(f.remark)]
            for f in block.lines[:_MOST_ROWS]
        ]
        shares = [1.6 if any(row[0] for row in rows) else 0.1, 6, 2.4 if any(row[2] for row in rows) else 0.1]
        return _longtable(shares, [], rows, max(0, len(block.lines) - _MOST_ROWS))
    if isinstance(block, Matrix) and _fits_as_grid(block):
        return f"\\[\\renewcommand{{\\arraystretch}}{{1.3}}\n{_grid(block)}\n\\]"
    table, omitted = (block if isinstance(block, Table) else as_table(block, _MOST_ROWS)).shortened(
        _MOST_ROWS
    )
    shares = [min(45.0, max(map(len, column)) + 3) for column in zip(table.headers, *table.rows)]
    rows = [
        [latex_text(cell if len(cell) <= _LONGEST_CELL else cell[:_LONGEST_CELL] + " ...") for cell in row]
        for row in table.rows
    ]
    return _longtable(shares, list(map(latex_text, table.headers)), rows, omitted)


def as_latex(document: Document) -> str:
    """Compiles with pdflatex and the standard packages."""
    parts = [
        rf"{{\LARGE {document.subtitle}: {latex_text(document.title)}\par}}",
        *(latex_text(p.text) for p in document.verdict),
    ]
    for section in document.sections:
        parts += [rf"\subsection*{{{latex_text(section.title)}}}", *map(_latex_block, section.blocks)]
    return _PREAMBLE + "\n\n".join([*parts, *map(latex_text, document.notes)]) + "\n\\end{document}\n"
