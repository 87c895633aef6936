"""Models that run outside Python: programs, servers and offline models."""
