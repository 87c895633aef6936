"""Checks of the user's model, by a few extra runs."""
