"""With a cheap model: the loop runs on that, and true runs measure what it gets wrong."""
