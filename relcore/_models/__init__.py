"""Limit states: Python functions and formulas."""
