"""The state and the rules of `chameleon nightly`. A *night* is one run of that job.

`api/nightly.py` drives the job. Read `record.py` first, for what a night records, and then `decision.py`, for
what it does. `folder.py` keeps the state on disk, `known_chip.py` tracks the chip from night to night,
`programs.py` checks the files that are published, and `news.py` says what is reported.
"""
