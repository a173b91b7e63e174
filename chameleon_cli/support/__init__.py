"""What every layer needs: the error class, limits, safe files, text decoding and compilation."""
