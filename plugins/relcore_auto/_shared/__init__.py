"""What several routes use."""
