"""Derivatives, elimination and the record of how each was derived."""
