"""The journal: its file, its settings, and what a run takes from it."""
