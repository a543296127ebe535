"""Chooses the shares with the highest mean net result. docs/reference/optimiser.md has the method."""
