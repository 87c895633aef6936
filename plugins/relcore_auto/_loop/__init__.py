"""The route "a tested model of g": learn a surrogate, solve it, search beyond it and test it.

- `loop`: the route's state, which decides what each step does.
- `draws`: an importance sample of a surrogate's failures.
- `lines`: lines through those failures, and the probability along each.
- `testing`: tests by true runs on the lines, and the estimate from them.
- `search`: the search for modes of failure that the surrogate lacks.
- `scouting`: where that search puts its runs, and what they rule out.
- `leads`: following up a run that contradicts the surrogate.
- `budget`: how a limited budget is shared, and the answer when it is spent.
- `waves`: filling up small rounds to whole waves.
"""
