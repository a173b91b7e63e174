"""Every option, declared once for both the command line and Python. Nothing here loads a heavy library."""
