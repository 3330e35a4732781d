"""The parts of the ``skdsi`` command.

A subcommand is an entry in `parser.COMMANDS`, and a function of ``(args, console)`` with its name
in `subcommands`. What ``skdsi.cli`` imports directly uses only the standard library.
"""
