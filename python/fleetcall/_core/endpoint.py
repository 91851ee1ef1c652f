"""Finds the control plane: the arguments, then the environment, then the selected context of the home folder."""

import dataclasses
import os
import re
import time
from collections.abc import Sequence
from urllib.parse import urlsplit

from fleetcall._core.failures import error_for, invalid
from fleetcall._core.home import (
    CLIENT_FILE,
    context_variable,
    existing_context_folder,
    home_folder,
    keys_folder_of,
    read_home_file,
)
from fleetcall._core.proxies import is_loopback
from fleetcall._core.tls import Tls, complete_tls

_FRESH_SECONDS = 0.1
_EXAMPLE = "such as http://127.0.0.1:7470"


@dataclasses.dataclass(frozen=True)
class Endpoint:
    urls: tuple[str, ...]
    token: str = dataclasses.field(repr=False)
    tls: Tls


def read_url(text: str) -> str:
    if re.search("[@?#]", text):
        # It is not shown, since it may hold a secret.
        raise invalid(f"The URL cannot have a user, a password, a query or a fragment. Give one {_EXAMPLE}.")
    try:
        url = urlsplit(text)
        is_valid = url.scheme in ("http", "https") and url.hostname and url.port != 0 and " " not in text
    except ValueError:
        is_valid = False
    if not is_valid:
        # A token that was given in its place must not be shown.
        shown = repr(text[:80]) if ":" in text else "The URL"
        raise invalid(f"{shown} is not an http or https URL. Give one {_EXAMPLE}.")
    host = url.netloc.lower().removesuffix(":80" if url.scheme == "http" else ":443")
    return f"{url.scheme}://{host}{url.path.rstrip('/')}"


def _read_urls(given: str | Sequence[str]) -> tuple[str, ...]:
    texts = (given if isinstance(given, str) else ",".join(given)).split(",")
    urls = tuple(dict.fromkeys(read_url(text.strip()) for text in texts if text.strip()))
    if not urls:
        raise invalid(f"The URL is empty. Give one {_EXAMPLE}.")
    return urls


def _read_token(text: str) -> str:
    if not re.fullmatch("[!-~]+", text.strip()):
        raise invalid("The token is empty, or has characters that no token has.")
    return text.strip()


def _url_variable() -> str | None:
    url = os.environ.get("FLEETCALL_URL", "").strip()
    if url and context_variable():
        raise invalid("FLEETCALL_URL and FLEETCALL_CONTEXT both name a fleet. Unset one of them.")
    return url or None


class EndpointFinder:
    """Reads the home again and again, since a local system may come back on another port."""

    def __init__(self, url: str | Sequence[str] | None, token: str | None, tls: Tls | None) -> None:
        url = _url_variable() if url is None else url
        token = (os.environ.get("FLEETCALL_TOKEN", "").strip() or None) if token is None else token
        self._urls = () if url is None else _read_urls(url)
        self._token = "" if token is None else _read_token(token)
        self._tls = tls or Tls()
        self._home = home_folder() if self._urls and self._token else existing_context_folder()
        self.keys_folder = keys_folder_of(self._home)
        self._found: Endpoint | None = None
        self._found_at = 0.0

    def find(self) -> Endpoint:
        if self._found is None or time.monotonic() - self._found_at > _FRESH_SECONDS:
            self._found, self._found_at = self._find_anew(), time.monotonic()
        return self._found

    def _find_anew(self) -> Endpoint:
        urls, token = (self._urls, self._token) if self._urls and self._token else self._from_home()
        tls = complete_tls(self._tls, token)
        for url in urls if tls.fingerprint else ():
            if url.startswith("http:") and not is_loopback(urlsplit(url).hostname or ""):
                raise invalid(f"The token is for a server with TLS, and {url} has none. Use https://.")
        return Endpoint(urls, token, tls)

    def _from_home(self) -> tuple[tuple[str, ...], str]:
        kept = read_home_file(self._home / CLIENT_FILE, "url", "token")
        own_urls = _read_urls(kept["url"]) if kept else ()
        # The home's token goes to no URL but its own.
        if strangers := [url for url in self._urls if url not in own_urls]:
            raise error_for("unauthenticated", f"There is no token for {strangers[0]}. Set FLEETCALL_TOKEN.")
        if not kept:
            advice = 'Start one with "fleetcall up", join one with an invite, or set FLEETCALL_URL and FLEETCALL_TOKEN.'
            raise error_for("connection_error", f"{self._home} names no control plane. {advice}", {"sent": False})
        return self._urls or own_urls, self._token or _read_token(kept["token"])
