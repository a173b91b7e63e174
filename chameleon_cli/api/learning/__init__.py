"""`learn`: from what a user has of some runs to a learned calibration."""
