"""The loop that predicts, tests and learns."""
