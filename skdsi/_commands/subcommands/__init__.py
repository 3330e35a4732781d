"""The subcommands. Only the module of the one that runs is imported."""
