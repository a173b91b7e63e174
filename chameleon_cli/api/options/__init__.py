"""Every option, declared once for both the command line and Python.

A command's options are the fields of one dataclass, its *request*. The flags, their `--help` texts, the
Python keywords and their documentation are all made from those fields. Read `declarations` first. `shared`
has the options of several commands, and each other module is named after its command.

Nothing here may load a numerical library, so that `--help` is quick.
"""
