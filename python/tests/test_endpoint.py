import json

import pytest

from fleetcall import ConflictError, FleetConnectionError, InvalidRequestError, UnauthenticatedError, connect
from fleetcall._core.endpoint import EndpointFinder
from fleetcall._core.proxies import proxy_for

KEPT = {"format": 1, "url": "http://127.0.0.1:1", "token": "fc_secret"}


@pytest.fixture
def client_file(tmp_path, monkeypatch):
    for name in ("URL", "TOKEN", "CA", "FINGERPRINT", "CONTEXT"):
        monkeypatch.delenv(f"FLEETCALL_{name}", raising=False)
    monkeypatch.setenv("FLEETCALL_HOME", str(tmp_path))
    return tmp_path / "client.json"


def test_arguments_win_over_variables_and_those_over_the_home(client_file, monkeypatch):
    client_file.write_text("\ufeff" + json.dumps(KEPT), "utf-8")
    assert EndpointFinder(None, None, None).find().token == "fc_secret"
    monkeypatch.setenv("FLEETCALL_URL", " http://127.0.0.1:2/, http://127.0.0.1:3/fleet ")
    monkeypatch.setenv("FLEETCALL_TOKEN", "other\n")
    found = EndpointFinder(None, None, None).find()
    assert (found.urls, found.token) == (("http://127.0.0.1:2", "http://127.0.0.1:3/fleet"), "other")
    assert EndpointFinder("http://127.0.0.1:4", None, None).find().urls == ("http://127.0.0.1:4",)


def test_the_current_context_is_read_once_and_an_unknown_one_leads_nowhere(client_file, monkeypatch):
    client_file.write_text(json.dumps(KEPT))
    lab, current = client_file.parent / "contexts" / "lab", client_file.with_name("context.json")
    lab.mkdir(parents=True)
    (lab / "client.json").write_text(json.dumps({**KEPT, "url": "http://127.0.0.1:2,http://127.0.0.1:3", "token": "b"}))
    for name in ("lab", "default"):
        current.write_text(json.dumps({"format": 1, "current": name}))
        found = EndpointFinder(None, None, None).find()
        assert (found.urls, found.token) == (("http://127.0.0.1:2", "http://127.0.0.1:3"), "b")
    monkeypatch.setenv("FLEETCALL_CONTEXT", "default")
    assert EndpointFinder(None, None, None).find().token == "fc_secret"
    for name, cause in (("lba", "no context 'lba'"), ("..", "cannot be the name")):
        monkeypatch.setenv("FLEETCALL_CONTEXT", name)
        with pytest.raises(InvalidRequestError, match=cause):
            EndpointFinder(None, None, None)
    monkeypatch.setenv("FLEETCALL_URL", "http://127.0.0.1:4")
    with pytest.raises(InvalidRequestError, match="Unset one"):
        EndpointFinder(None, "other", None)


def test_a_token_is_not_sent_where_it_does_not_belong(client_file):
    client_file.write_text(json.dumps(KEPT))
    with pytest.raises(UnauthenticatedError, match=r"no token for http://127\.0\.0\.1:2"):
        EndpointFinder("http://127.0.0.1:2", None, None).find()
    with pytest.raises(InvalidRequestError, match="Use https"):
        EndpointFinder("http://fleet.invalid", f"fc_secret.{'A' * 43}", None).find()


@pytest.mark.parametrize(
    ("text", "kind", "cause"),
    [
        (None, FleetConnectionError, "names no control plane"),
        (json.dumps({**KEPT, "format": 2}), ConflictError, "Upgrade fleetcall"),
        (json.dumps(KEPT)[:-1], InvalidRequestError, "is damaged"),
        (json.dumps({**KEPT, "url": 5}), InvalidRequestError, "is damaged"),
    ],
)
def test_a_home_that_cannot_be_used_is_explained_without_its_secret(client_file, text, kind, cause):
    if text:
        client_file.write_text(text)
    with connect() as fleet, pytest.raises(kind, match=cause) as caught:
        fleet.discover("device(*)")
    assert "fc_secret" not in str(caught.value)


@pytest.mark.parametrize(
    ("url", "exempt", "is_proxied"),
    [
        ("https://fleet.invalid", "", True),
        ("https://127.0.0.1:7470", "", False),
        ("https://a.fleet.invalid", "other.invalid, .fleet.invalid", False),
        ("https://myfleet.invalid", "fleet.invalid", True),
        ("https://fleet.invalid:8443", "fleet.invalid:443", True),
        ("https://192.0.2.7", "192.0.2.0/24", False),
        ("https://fleet.invalid", "*", False),
    ],
)
def test_no_proxy(monkeypatch, url, exempt, is_proxied):
    monkeypatch.setenv("https_proxy", "proxy.invalid:3128")
    monkeypatch.setenv("no_proxy", exempt)
    monkeypatch.delenv("NO_PROXY", raising=False)
    assert proxy_for(url) == ("http://proxy.invalid:3128" if is_proxied else None)
