"""Whom to trust over TLS. The check is part of the handshake, so a token never reaches a server that fails it."""

import base64
import dataclasses
import hashlib
import os
import re
import ssl

from fleetcall._core.failures import invalid

_PINNED_TOKEN = re.compile(r"fci?_[\w-]+\.([\w-]{43})", re.ASCII)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Tls:
    """For an `https` URL that the system's authorities do not vouch for, or that wants a client certificate."""

    fingerprint: str | None = None
    """The SHA-256 of the server's certificate. Left out: `FLEETCALL_FINGERPRINT`, then the one in the token."""
    ca_file: str | None = None
    """The authorities to trust. Left out: `FLEETCALL_CA`, then the system's."""
    cert_file: str | None = None
    """A client certificate. Left out: `FLEETCALL_CLIENT_CERT`."""
    key_file: str | None = None
    """Its key. Left out: `FLEETCALL_CLIENT_KEY`."""


def complete_tls(given: Tls, token: str) -> Tls:
    """Fills in what was left out, from the environment and the token."""
    variable = os.environ.get
    ca_file = given.ca_file or variable("FLEETCALL_CA")
    fingerprint = given.fingerprint or (None if given.ca_file else variable("FLEETCALL_FINGERPRINT"))
    if fingerprint:
        fingerprint = re.sub(r"^sha-?256( fingerprint)?[:=]|:", "", fingerprint.strip().lower())
        if not re.fullmatch("[0-9a-f]{64}", fingerprint):
            raise invalid("A fingerprint is the SHA-256 of a certificate: 64 hex digits.")
    elif not ca_file and (pinned := _PINNED_TOKEN.fullmatch(token)):
        fingerprint = base64.urlsafe_b64decode(pinned[1] + "=").hex()
    return Tls(
        fingerprint=fingerprint or None,
        ca_file=ca_file or None,
        cert_file=given.cert_file or variable("FLEETCALL_CLIENT_CERT") or None,
        key_file=given.key_file or variable("FLEETCALL_CLIENT_KEY") or None,
    )


def _pinned_context(fingerprint: str) -> ssl.SSLContext:
    def check(connection: ssl.SSLObject | ssl.SSLSocket) -> None:
        if hashlib.sha256(connection.getpeercert(binary_form=True) or b"").hexdigest() != fingerprint:
            problem = "its certificate does not have the expected fingerprint, so the token was not sent"
            raise ssl.SSLCertVerificationError(ssl.SSL_ERROR_SSL, problem)

    class PinnedObject(ssl.SSLObject):
        def do_handshake(self) -> None:
            super().do_handshake()
            check(self)

    class PinnedSocket(ssl.SSLSocket):
        def do_handshake(self, block: bool = False) -> None:
            super().do_handshake(block)
            check(self)

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    context.sslobject_class, context.sslsocket_class = PinnedObject, PinnedSocket
    return context


def ssl_context(tls: Tls) -> ssl.SSLContext:
    try:
        pin = tls.fingerprint
        context = _pinned_context(pin) if pin else ssl.create_default_context(cafile=tls.ca_file)
        if tls.cert_file:
            context.load_cert_chain(tls.cert_file, tls.key_file)
    except OSError as cause:
        files = ", ".join(str(name) for name in (tls.ca_file, tls.cert_file, tls.key_file) if name)
        raise invalid(f"The certificate files cannot be used ({files}): {cause}.") from cause
    return context
