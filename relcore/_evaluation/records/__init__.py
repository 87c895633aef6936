"""What a run counts and keeps of the model's values."""
