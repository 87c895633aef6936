"""Uncertain inputs, and their map from independent standard normal space."""
