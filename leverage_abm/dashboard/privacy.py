"""Keeping Solara from contacting any other host."""

import solara.checks
import solara.server.settings


def keep_to_this_machine() -> None:
    solara.server.settings.telemetry.mixpanel_enable = False
    # On its first start Solara puts a hidden frame from its own site in the page.
    solara.checks.should_perform_solara_check = lambda: False
    solara.checks.should_perform_jupyter_check = lambda: False
