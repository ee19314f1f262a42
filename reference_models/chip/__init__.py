"""The blocks that the ICs have in common: inputs, regulators, protections and a boost's control."""
