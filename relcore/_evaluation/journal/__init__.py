"""The journal: a file that keeps every evaluation, so that none is paid for twice.

- `file`: the locked, append-only file of checksummed frames.
- `frames`: what the frames hold; defines a channel.
- `settings`: whether a journal belongs to a model; defines a setting and a slot.
- `book`: an open journal, which records and recalls evaluations for the dispatcher.
- `recall`: finds a stored point again, within rounding.
- `recheck`: evaluates a few stored points again, to notice a changed model; defines a witness.
- `earlier_runs`: stored points for a scheme to learn from.
- `offline_requests`: the runs that an offline model is asked for, and `RunsNeeded`.
- `table`: `load_journal`.
"""
