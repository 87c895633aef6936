"""Reproducing a paper's tables and figures."""
