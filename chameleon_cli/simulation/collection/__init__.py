"""Collecting counts of failures, much as sinter does.

Read `task` first: it says what is simulated, and how the shots are divided into seeded chunks. `collector`
hands chunks to the workers of a pool (`pools`), `worker` runs them, and `store` saves the counts as CSV.
"""
