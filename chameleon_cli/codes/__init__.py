"""CSS codes: the model, the built-in families and code files."""
