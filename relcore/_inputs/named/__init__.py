"""The named families, from the figures that an engineer has."""
