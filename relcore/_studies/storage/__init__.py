"""Keeping a study's runs on disk."""
