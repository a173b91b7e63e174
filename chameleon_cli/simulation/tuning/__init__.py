"""Choosing a frame with a decoder in the loop."""
