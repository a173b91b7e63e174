"""The program that a chip runs: native gates, with their times."""
