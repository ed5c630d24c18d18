"""What every part needs: errors, display, progress, the version and old import paths."""
