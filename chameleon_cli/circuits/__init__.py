"""MemoryExperiment circuits: making them, putting a frame and noise into them, and writing them out."""
