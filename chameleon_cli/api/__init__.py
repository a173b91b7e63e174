"""The work of each command, as a function. `chameleon_cli` exports the public ones.

A module that is named after a command holds that command's function, which takes one *request*: a dataclass
of its options. `options/` declares the requests, `inputs/` reads the files that they name, and the packages
below this one do the computing. Read `compile` first.

Throughout, `warn` is a function that takes any number of warning messages.
"""
