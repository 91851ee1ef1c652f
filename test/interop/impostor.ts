// Announces another server's fingerprint, and prints what reaches it. Only for a test's own network namespace.
import { createServer } from "node:tls";
import { announce } from "../../client/endpoint/lan.ts";
import { makeAuthority } from "../support/certificates.ts";

const [fingerprint, folder] = process.argv.slice(2);
const certificate = await (await makeAuthority(folder, "impostor")).issue("server");
createServer({ ...certificate, ALPNProtocols: ["h2"] }, (socket) =>
  socket.on("error", () => {}).on("data", () => console.log("heard")),
)
  .on("connection", () => console.log("dialled"))
  .listen(9999);
await announce(9999, fingerprint, console.error);
console.log("announced");
