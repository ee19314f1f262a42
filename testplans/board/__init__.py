"""The steps that test a board, and not its IC: its components, first power, and the running stage."""
