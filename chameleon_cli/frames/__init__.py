"""The six Cliffords, the frame and its file."""
