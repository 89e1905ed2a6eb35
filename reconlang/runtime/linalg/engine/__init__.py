"""Least squares for many rows on one sparse pattern: analyse once, then stream.

`symbolic` and `plan` turn the pattern into index tables. `iteration` and `final_step` read them with numpy,
across a block of rows. `codegen/cython/engine.pyx.j2` is their compiled twin, on up to eight rows side by side.
"""
