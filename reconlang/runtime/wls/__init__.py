"""Weighted least squares and gross error tests."""
