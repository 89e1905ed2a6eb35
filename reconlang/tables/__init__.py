"""Data tables, in and out."""
