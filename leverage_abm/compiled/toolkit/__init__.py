"""The tools that kernels are built with: vectors, records, fast mathematics and the cache."""
