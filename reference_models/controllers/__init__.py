"""A module for each kind of IC: `CONTROLLER` describes it, and `attach` joins it to its power stage."""
