"""Pictures of DataFrames, with one look for every figure."""
