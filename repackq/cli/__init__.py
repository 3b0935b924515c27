"""The repackq command: one thin module per subcommand."""
