"""What `compile` does."""
