"""One reader per calibration format. Each gives a `Snapshot`."""
