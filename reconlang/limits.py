"""Sizes past which input is refused rather than left to exhaust the machine. See docs/limits.md."""

MODEL_BYTES = 64 * 2**20
NESTING = 60
SET_MEMBERS = 1_000_000
REPEATS = 2_000_000  # elements of one declaration, or turns of one nest of loops
EXPANSION_STEPS = 10_000_000  # work in loops and function calls, over the whole model
CALL_STEPS = 300_000  # work in one call of a function
TERM_NODES = 5_000
NUMBER_BITS = 8_192
EXPONENT = 1_000
WORKBOOK_BYTES = 512 * 2**20  # unpacked
WORKBOOK_CELLS = 50_000_000
ERRORS_SHOWN = 50
