"""The studies, grouped by what they examine."""
