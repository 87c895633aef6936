"""Running the model in other processes."""
