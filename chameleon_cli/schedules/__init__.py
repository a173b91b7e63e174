"""Finding a schedule for any CSS code: the order of the two-qubit gates that measure its checks.

Start at `cache.with_schedule`, which returns a saved schedule or else calls `search.py`. The search judges
its candidates by their circuit distance, from `distance.py`. The `Schedule` itself is in `codes/schedule.py`.
"""
