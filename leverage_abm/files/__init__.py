"""Files as people save them, and files written so that none is lost. It knows no model."""
