"""The measurements of the `speed` study. Each is a function that yields its rows."""
