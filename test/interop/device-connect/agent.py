"""Uses the unmodified agent tools on both kinds of device, and prints what they gave as JSON."""

import json

import device_connect_agent_tools as tools

tools.connect()
found = tools.discover("device(*)")
functions = tools.discover("device(siren_1).function(*)")
single = tools.invoke("device(siren_1).function(mark)", {"tag": "single"})
many = tools.invoke_many("function(mark)", {"tag": "many"})
started = tools.broadcast("function(mark)", {"tag": "all"})
replies = tools.await_replies(started["correlation_id"], timeout=2)
choosy = tools.broadcast("device(siren_1).function(mark)", {"tag": "choosy"}, where="status.volume > 99")

with tools.subscribe("event(alarm)") as alarms, tools.subscribe("event(leaked)") as leaks:
    # A round trip on the same connection, after which both subscriptions are in place.
    status = tools.get_device_status("siren_1")
    tools.invoke("device(siren_1).function(sound)")
    tools.invoke("device(valve-1).function(pump)", {"to": 9})
    events = [next(alarms.iter(timeout=20)), next(leaks.iter(timeout=20))]
    events += [*alarms.iter(timeout=1), *leaks.read()]

seen = {"found": found, "functions": functions, "single": single, "many": many, "replies": replies}
print(json.dumps({**seen, "choosy": choosy, "status": status, "events": events}))
tools.disconnect()
