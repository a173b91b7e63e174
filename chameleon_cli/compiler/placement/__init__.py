"""Where on a chip a code can go, and which place is best."""
