"""The dashboard, for `solara run server.py --no-check-version`."""

from leverage_abm.dashboard.page import Layout, Page

__all__ = ["Layout", "Page"]
