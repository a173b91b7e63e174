"""The command line, which is the only package that prints or exits.

`main` is the entry point, and `app` lists the commands. Each command has a module whose `run` parses the
flags, calls `api`, and prints the result through `views`. The docstring of `run` is the command's `--help`,
so it is written for users. Read `compile` first.
"""
