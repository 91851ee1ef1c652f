// An MCP server that speaks only the 2026 revision, and prints a line that is no message.
import { McpServer } from "@modelcontextprotocol/server";
import { serveStdio } from "@modelcontextprotocol/server/stdio";

console.log("Starting up");
serveStdio(
  () => {
    const server = new McpServer({ name: "door", version: "1.0.0" });
    server.registerTool("Tür öffnen", {}, () => ({ content: [{ type: "text", text: "opened" }] }));
    return server;
  },
  { legacy: "reject" },
);
