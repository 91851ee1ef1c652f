// An MCP server that was written by hand, and lists two malformed tools.
import { createInterface } from "node:readline";

const RESULTS = {
  initialize: ({ protocolVersion }) => ({
    protocolVersion,
    capabilities: { tools: {} },
    serverInfo: { name: "sloppy", version: "1" },
  }),
  "tools/list": ({ cursor }) =>
    cursor
      ? { tools: [{ name: "on_second_page", inputSchema: { type: "object" } }] }
      : { tools: [{ name: "no_schema" }, null], nextCursor: "2" },
  "tools/call": () => ({ content: [{ type: "text", text: "done" }] }),
};

for await (const line of createInterface({ input: process.stdin })) {
  const { id, method, params = {} } = JSON.parse(line);
  if (id !== undefined) console.log(JSON.stringify({ jsonrpc: "2.0", id, result: RESULTS[method](params) }));
}
