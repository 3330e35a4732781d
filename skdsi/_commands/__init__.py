"""The parts of the ``skdsi`` command.

A subcommand is an entry in `parser`, and a module of its name in `subcommands` with
``run(args, console)``. What ``skdsi.cli`` imports directly uses only the standard library.
"""
