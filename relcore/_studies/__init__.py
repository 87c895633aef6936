"""Repeated runs of methods on problems: planning, running, storing and summarising them."""
