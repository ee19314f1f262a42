"""The tests that come before any power: contact, shorts, and the value of each component."""
