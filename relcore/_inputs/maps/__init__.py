"""One input's map to and from a standard normal variable."""
