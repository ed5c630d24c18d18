"""`tune`, `optimise` and `sensitivity`, which vary parameters within bounds."""
