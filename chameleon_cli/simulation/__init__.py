"""MemoryExperiment experiments: circuits, sampling, decoding and statistics."""
