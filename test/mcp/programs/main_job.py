"""Finds, calls and hears devices with the official Python client, and prints what it saw as JSON."""

import asyncio
import json
import os
import sys

import httpx2
from mcp import Client, StdioServerParameters
from mcp.client.streamable_http import streamable_http_client
from mcp.types import ElicitResult


async def decline(_context, _params):
    return ElicitResult(action="decline")


async def main(mode, where, *command):
    if where == "stdio":
        server = StdioServerParameters(command=command[0], args=list(command[1:]), env=dict(os.environ))
    else:
        headers = {"authorization": f"Bearer {os.environ['FLEETCALL_TOKEN']}"}
        server = streamable_http_client(where, http_client=httpx2.AsyncClient(headers=headers, timeout=60))

    async with Client(server, mode=mode, elicitation_callback=decline) as client:

        async def call(name, **arguments):
            return json.loads((await client.call_tool(name, arguments)).content[0].text)

        start = await call("wait_for_event", selector="event(lit)", timeout=0)
        seen = {
            "revision": client.protocol_version,
            "tools": [tool.name for tool in (await client.list_tools()).tools],
            "found": await call("discover", selector="device(type:lamp)"),
            "one": await call("invoke", selector="device(lamp-1).function(light)", params={"level": 1}),
            "started": await call("broadcast", selector="device(type:lamp).function(light)", params={"level": 2}),
        }
        seen["replies"] = await call("await_replies", correlation_id=seen["started"]["correlation_id"])
        seen["heard"] = await call("wait_for_event", selector="event(lit)", cursor=start["next_cursor"], until=3)
        seen["status"] = json.loads((await client.read_resource("fleetcall://devices/lamp-1/status")).contents[0].text)
    print(json.dumps(seen))


asyncio.run(main(*sys.argv[1:]))
