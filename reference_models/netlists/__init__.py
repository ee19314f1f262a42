"""Makes a board file from a schematic's netlist. `importing.import_netlist` shows the steps in order."""
