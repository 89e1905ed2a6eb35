"""Symbolic programs to source text; building and caching."""
