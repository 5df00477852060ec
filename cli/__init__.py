"""The command line. A command parses its arguments, calls `api/` or a flow, and prints the result.

Commands import the numerical libraries inside their functions, so that `--help` is quick.
"""
