"""Limit states: functions, formulas and outside programs; and how they get evaluated."""
