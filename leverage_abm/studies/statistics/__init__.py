"""The studies' arithmetic: pure functions of arrays, which run no model and write no prose."""
