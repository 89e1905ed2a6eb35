"""Interval and possibilistic reconciliation."""
