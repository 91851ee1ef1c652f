"""`python -m fleetcall`: runs a device, joins a fleet, or bridges Device Connect."""

import argparse
import importlib.machinery
import importlib.util
import inspect
import logging
import os
import re
import sys
from pathlib import Path

from fleetcall._core.failures import invalid
from fleetcall._edge.device import Device, run_devices
from fleetcall.errors import FleetError, InvalidRequestError


def _load(path: Path) -> dict[str, object]:
    """Runs the file as a module, so that it can import its neighbours and skips its `__main__` part."""
    if not path.is_file():
        raise invalid(f"There is no file {path}.")
    sys.path.insert(0, str(path.absolute().parent))
    name = f"{path.stem}_device" if path.stem in sys.modules else path.stem
    loader = importlib.machinery.SourceFileLoader(name, str(path))
    spec = importlib.util.spec_from_file_location(name, path, loader=loader)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    loader.exec_module(module)
    return vars(module)


def _devices_in(target: str, device_id: str | None) -> list[Device]:
    """The file's devices, or else an instance of its one class of device."""
    file, name = re.fullmatch(r"(.*?)(?::([A-Za-z_]\w*))?", target, re.DOTALL).groups()  # type: ignore[union-attr]
    module = _load(Path(file))
    values = [module.get(name)] if name else list(module.values())
    members = [each for value in values for each in (value if isinstance(value, list | tuple) else [value])]
    devices = list({id(each): each for each in members if isinstance(each, Device)}.values())
    classes = [each for each in values if inspect.isclass(each) and issubclass(each, Device) and each is not Device]
    leaves = [each for each in classes if not any(other is not each and issubclass(other, each) for other in classes)]
    if not devices and len(leaves) != 1:
        problem = f"has several classes of device. Name one, as in {file}:{leaves[0].__name__}." if leaves else None
        raise invalid(f"{target} {problem or 'has no class that extends fleetcall.Device.'}")
    if device_id and len(devices) > 1:
        raise invalid(f"{file} has several devices, and they cannot share one --id.")
    devices = devices or [_instance_of(leaves[0], device_id)]
    if device_id:
        devices[0].id = device_id
    return devices


def _instance_of(device_class: type[Device], device_id: str | None) -> Device:
    signature = inspect.signature(device_class)
    given = {"id": device_id} if device_id and "id" in signature.parameters else {}
    try:
        signature.bind(**given)
    except TypeError as error:
        raise invalid(
            f"{device_class.__name__} cannot be made ({error}). Make an instance of it in the file."
        ) from None
    return device_class(**given)  # type: ignore[arg-type]


def _run(flags: argparse.Namespace) -> None:
    if flags.invite:
        os.environ["FLEETCALL_INVITE"] = flags.invite
    run_devices(_devices_in(flags.file, flags.id))


def _join(flags: argparse.Namespace) -> None:
    from fleetcall._client.join import join

    joined = join(flags.code, name=flags.name, force=flags.force)
    print(f"Joined {joined['url']} as {joined['name']} ({joined['role']}). The token is in {joined['home']}.")


def _bridge(flags: argparse.Namespace) -> None:
    if importlib.util.find_spec("zenoh") is None:
        raise invalid('This bridge needs the extra "device-connect". Get it with: pip install "eclipse-zenoh>=1.10,<2"')
    from fleetcall._device_connect.bridge import run_bridge

    run_bridge(flags.tenant, flags.connect)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m fleetcall", description="Put Python devices on a fleet.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    run = commands.add_parser("run", help="run the device in a file, until Ctrl-C")
    run.add_argument("file", metavar="FILE[:NAME]", help="a Python file; NAME picks a class or a device in it")
    run.add_argument("--id", help="the device's id (default: its own, or this machine's name)")
    run.add_argument("--invite", metavar="CODE", help="join with this invite, unless that has been done")
    run.set_defaults(act=_run)
    join = commands.add_parser("join", help="trade an invite's code for a token, and keep it in the home folder")
    join.add_argument("code", metavar="CODE", help='as "fleetcall invite" printed it, or its link')
    join.add_argument("--name", help="the name to have (default: this machine's)")
    join.add_argument("--force", action="store_true", help="replace the token that the home has")
    join.set_defaults(act=_join)
    bridge = commands.add_parser("bridge", help="put Device Connect's devices on this network on the fleet")
    bridge.add_argument("system", choices=["device-connect"])
    bridge.add_argument("--tenant", default="default", help="their tenant (default: default)")
    peer = "a Zenoh peer that multicast does not reach, such as tcp/10.0.0.5:7447"
    bridge.add_argument("--connect", action="append", default=[], metavar="ENDPOINT", help=peer)
    bridge.set_defaults(act=_bridge)
    return parser


def main() -> int:
    flags = _parser().parse_args()
    log = logging.getLogger("fleetcall")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        flags.act(flags)
    except FleetError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InvalidRequestError) else 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
