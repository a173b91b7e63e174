"""What the commands do, as functions. The package re-exports the public ones."""
