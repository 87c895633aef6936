"""What several routes use.

- `route`: the protocol of a route, the routes' names and their settings.
- `runs`: the record of the evaluations of g.
- `elsewhere`: the runs at other values of a question's parameters.
- `following`: from a failure to the tangent plane of its mode.
- `chains`: Markov chains within a failure domain.
- `subspace`: reduced coordinates for problems with many inputs.
"""
