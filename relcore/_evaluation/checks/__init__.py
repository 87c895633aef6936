"""Checks of the user's model, by a few extra evaluations.

- `rows`: whether a vectorised function mixes up the points of a batch.
- `repeats`: whether noise would drown a gradient.
- `outage`: whether invalid values come from the points, or from a model that cannot run at all.
- `trials`: makes and counts the checks' evaluations.
- `comparison`: tells a real difference between two values from noise.
"""
