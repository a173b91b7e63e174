"""Pictures, drawn with matplotlib and no window."""
