"""The production line: board after board, each on a scan of its serial."""
