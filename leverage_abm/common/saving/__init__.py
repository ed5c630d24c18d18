"""Files that are written so that none is lost, and opened again."""
