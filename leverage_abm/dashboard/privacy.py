"""Keeping the dashboard to this machine: it calls no other host, and answers no other site."""

import os
import sys
from typing import Any, NoReturn
from urllib.parse import urlsplit

import solara.checks
import solara.server.cdn_helper
import solara.server.settings
import solara.settings

_LOCAL = {"127.0.0.1", "localhost", "::1"}
_MORE_HOSTS = "LEVERAGE_ABM_HOSTS"


def keep_to_this_machine() -> None:
    solara.server.settings.telemetry.mixpanel_enable = False
    # On its first start Solara puts a hidden frame from its own site in the page.
    solara.checks.should_perform_solara_check = lambda: False
    solara.checks.should_perform_jupyter_check = lambda: False
    # Solara fetches a script that is not installed from a CDN, at the address that this gives.
    solara.server.cdn_helper.get_cdn_url = _no_cdn
    if server := sys.modules.get("solara.server.starlette"):
        _guard(server)


def _no_cdn(path: object) -> NoReturn:
    raise FileNotFoundError(path)


def _guard(server: Any) -> None:
    router = server.app.router
    if not solara.settings.assets.proxy:  # as under VS Code, where the page would use the CDN
        solara.settings.assets.proxy = True
        scripts = server.StaticCdn(directory=solara.server.settings.assets.proxy_cache_dir)
        router.routes.insert(0, server.Mount("/_solara/cdn", app=scripts))
    if not isinstance(router.middleware_stack, _OnlyOurOwnPage):
        router.middleware_stack = _OnlyOurOwnPage(router.middleware_stack)


def is_welcome(host: str, origin: str | None) -> bool:
    """Whether a request comes from our own page. Any port will do, so that SSH works."""
    names = _LOCAL | set(os.environ.get(_MORE_HOSTS, "").lower().replace(",", " ").split())
    try:
        same_site = origin is None or urlsplit(origin).netloc.lower() == host.lower()
        return same_site and urlsplit(f"//{host}").hostname in names
    except ValueError:
        return False


class _OnlyOurOwnPage:
    """Middleware that refuses other sites, which could otherwise drive the page."""

    def __init__(self, app: Any) -> None:
        self._app = app

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        from starlette.responses import PlainTextResponse

        headers = {name: value.decode("latin-1") for name, value in scope.get("headers", ())}
        host, origin = headers.get(b"host", ""), headers.get(b"origin")
        if scope["type"] == "lifespan" or is_welcome(host, origin):
            await self._app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            advice = f"Open this page as localhost, or list its host's name in {_MORE_HOSTS}."
            await PlainTextResponse(advice, 403)(scope, receive, send)
