"""The channel and the token, from FLEETCALL_URL, FLEETCALL_TOKEN and, for TLS, the file FLEETCALL_CA."""

import os
from pathlib import Path
from urllib.parse import urlsplit

import grpc

AUTH = (("authorization", f"Bearer {os.environ['FLEETCALL_TOKEN']}"),)
OPTIONS = [("grpc.max_receive_message_length", 64 << 20), ("grpc.enable_http_proxy", 0)]


def open_channel() -> grpc.Channel:
    url = urlsplit(os.environ["FLEETCALL_URL"])
    if url.scheme == "http":
        return grpc.insecure_channel(url.netloc, OPTIONS)
    authority = os.environ.get("FLEETCALL_CA")
    credentials = grpc.ssl_channel_credentials(Path(authority).read_bytes() if authority else None)
    return grpc.secure_channel(url.netloc, credentials, OPTIONS)
