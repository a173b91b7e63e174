"""From rates and operators to a frame: scores, searches, the bound and placement."""
