"""Scores: sums over light logical operators, which rank frames and placements."""
