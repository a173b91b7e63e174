"""The work of each command, as a function. `chameleon_cli` exports the public ones.

A module that is named after a command holds that command's function, which takes one *request*: a dataclass
of its options. `options/` declares the options, `inputs/` reads the files that they name, and the lower
packages do the computing. Read `compile` first.

The other modules hold results (`compiled_frame`, `experiment_programs`), the `budget` of `inspect --budget`,
and parts of `validate` (`comparison`) and of `nightly` (`harm_check`, `night_files`).

Throughout, `warn` is a function that takes any number of warning messages.
"""
