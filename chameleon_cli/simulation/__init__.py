"""Memory experiments: circuits, sampling, decoding and statistics."""
