"""The compiled form of the maps."""
