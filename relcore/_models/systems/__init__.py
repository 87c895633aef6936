"""Models with several components."""
