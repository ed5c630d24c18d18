"""The numbers that describe a run: its summary, its regime, its cycles and its measures."""
