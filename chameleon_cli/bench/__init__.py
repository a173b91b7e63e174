"""The studies of the paper, their budgets and the report."""
