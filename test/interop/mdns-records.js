// Asks the network for the address of the host in its argument, then for fleetcall, and prints the records that come back.
import { Bonjour } from "bonjour-service";

const { mdns } = new Bonjour({ interface: "192.0.2.2", bind: "0.0.0.0" }).server;
const heard = [];
mdns.on("response", ({ answers, additionals }) => {
  heard.push(...answers, ...additionals);
  if (!heard.some(({ type }) => type === "SRV")) return;
  console.log(JSON.stringify(heard));
  process.exit();
});
setInterval(() => {
  mdns.query(process.argv[2], "A", () => mdns.query("_fleetcall._tcp.local", "PTR"));
}, 200);
