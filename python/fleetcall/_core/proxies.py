"""Forward proxies from the environment, and what it means when a reverse proxy answers in place of fleetcall."""

import contextlib
import ipaddress
import os
import re
from urllib.parse import urlsplit

from fleetcall._core.failures import invalid


def is_loopback(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost" or host.endswith(".localhost")


def _variable(name: str) -> str:
    return (os.environ.get(name.lower()) or os.environ.get(name) or "").strip()


def _is_exempt(host: str, port: int, entry: str) -> bool:
    """An entry of NO_PROXY is `*`, a range of addresses, or a host with its subdomains and perhaps a port."""
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host) in ipaddress.ip_network(entry, strict=False)
    found = re.fullmatch(r"(?:\*?\.)?\[?(.+?)\]?(?::(\d+))?", entry)
    if not found or int(found[2] or port) != port:
        return False
    return found[1] in ("*", host) or host.endswith(f".{found[1]}")


def proxy_for(url: str) -> str | None:
    """The proxy that HTTPS_PROXY or HTTP_PROXY names for a URL. Loopback never has one."""
    target = urlsplit(url)
    name = f"{target.scheme.upper()}_PROXY"
    proxy, host = _variable(name), target.hostname or ""
    port = target.port or (443 if target.scheme == "https" else 80)
    exempt = re.split(r"[\s,]+", _variable("NO_PROXY").lower())
    if not proxy or is_loopback(host) or any(_is_exempt(host, port, entry) for entry in exempt):
        return None
    whole = proxy if "://" in proxy else f"http://{proxy}"
    if not whole.lower().startswith(("http://", "https://")):
        # The value is not shown, since it may hold a password.
        raise invalid(f"{name} must be an http or https URL, such as http://proxy.example:3128.")
    return whole


def advice_for(status: int) -> str:
    """What to change when something other than a dispatcher has answered with this HTTP status."""
    if status in (401, 403, 407):
        return "That is a proxy's own refusal. Let the path through without its sign-in, or check the proxy's password."
    if 300 <= status < 400:
        return "A proxy redirects the request. Give the URL that it redirects to."
    return {
        404: "Check the URL's path, and that the proxy sends that path to a dispatcher.",
        413: "Raise the proxy's limit for a request body.",
        426: "A proxy does not pass WebSockets on. Make it forward the headers Upgrade and Connection.",
        502: "A proxy could not reach the dispatcher behind it.",
        503: "A proxy could not reach the dispatcher behind it.",
        504: "A proxy stopped waiting. Raise its time-out.",
    }.get(status, "A dispatcher does not answer like that. Check the URL, its scheme, and any proxy in between.")
