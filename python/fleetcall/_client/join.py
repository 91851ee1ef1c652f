"""Trades an invite for a token, and keeps that in the home."""

import asyncio
import base64
import logging
import re
import weakref
from collections.abc import Sequence

from fleetcall import results
from fleetcall._client.arguments import request
from fleetcall._client.loop_thread import wait_for
from fleetcall._client.transport import Transport, single_change
from fleetcall._core import home
from fleetcall._core.backoff import Backoff
from fleetcall._core.endpoint import EndpointFinder, read_url
from fleetcall._core.failures import error_for, invalid
from fleetcall._core.tls import Tls
from fleetcall.errors import FleetConnectionError
from fleetcall.v1.access_pb2 import JoinRequest, JoinResponse

log = logging.getLogger("fleetcall")

_CODE = re.compile(r"(?:^|#)fcj1\.([\w-]+)\.(fci_[\w.-]+)$", re.ASCII)
_turns: weakref.WeakKeyDictionary[asyncio.AbstractEventLoop, asyncio.Lock] = weakref.WeakKeyDictionary()


def _read_code(code: str) -> tuple[str, str]:
    """Reads a code, or a link that ends in one. The error does not repeat it, since it is a secret."""
    try:
        if found := _CODE.search("".join(str(code).split())):
            return read_url(base64.urlsafe_b64decode(found[1] + "==").decode()), found[2]
    except ValueError:
        pass
    raise invalid('This is not an invite code. Give all that "fleetcall invite" printed.')


def _check_home(force: bool) -> None:
    """This comes before the invite is spent."""
    folder, elsewhere = home.context_folder(), "Set FLEETCALL_CONTEXT to a new name"
    if (folder / home.LOCAL_SYSTEM_FILE).exists():
        raise error_for("conflict", f"{folder} has a control plane of its own. {elsewhere}.")
    if not force and home.read_home_file(folder / home.CLIENT_FILE, "url"):
        advice = 'or replace it with "python -m fleetcall join --force"'
        raise error_for("conflict", f"{folder} has a token already. {elsewhere}, {advice}.")
    home.write_home_file(folder / "trial")
    (folder / "trial").unlink(missing_ok=True)


async def _join(code: str, name: str | None, force: bool, tls: Tls | None) -> results.Joined:
    url, invite = _read_code(code)
    _check_home(force)
    asked = request(JoinRequest, name=name, suggested_name=home.host_name())
    transport = Transport(EndpointFinder(url, invite, tls))
    try:
        answer = await transport.unary("AccessService/Join", asked, JoinResponse, single_change())
    finally:
        await transport.close()
    token, folder = answer.token, home.context_folder()
    home.write_home_file(folder / home.CLIENT_FILE, url=url, token=answer.secret)
    home.write_home_file(folder / home.JOINED_FILE, name=token.name, tenant=token.tenant)
    role, ids = token.permissions.role, list(token.permissions.ids)
    return {"url": url, "name": token.name, "tenant": token.tenant, "role": role, "ids": ids, "home": str(folder)}


def join(code: str, *, name: str | None = None, force: bool = False, tls: Tls | None = None) -> results.Joined:
    """Trades an invite's code for a token. That is kept in the home folder, where `connect` and devices find it."""
    return wait_for(_join(code, name, force, tls))


async def join_unless_joined(
    code: str, name: str | None, tls: Tls | None, url: str | Sequence[str] | None
) -> tuple[str | Sequence[str], str]:
    """Gives the URL and the token for a device with an invite. It keeps trying while the control plane is away."""
    own_url, folder, backoff, was_told = _read_code(code)[0], home.context_folder(), Backoff(), False
    async with _turns.setdefault(asyncio.get_running_loop(), asyncio.Lock()):
        while True:
            kept = home.read_home_file(folder / home.CLIENT_FILE, "url", "token")
            if kept and read_url(kept["url"]) == own_url and not (folder / home.LOCAL_SYSTEM_FILE).exists():
                return url or own_url, kept["token"]
            try:
                await _join(code, name, False, tls)
            except FleetConnectionError as error:
                if error.sent:
                    raise
                if not was_told:
                    log.warning("%s Still trying.", error)
                was_told = True
                await backoff.wait()
