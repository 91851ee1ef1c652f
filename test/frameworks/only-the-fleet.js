// Loaded before an example. It ends the process at any TCP connection but one to FLEETCALL_URL, which a framework
// cannot swallow as it could an exception.
import { Socket } from "node:net";

const allowed = new URL(process.env.FLEETCALL_URL).host;
const { connect } = Socket.prototype;

Socket.prototype.connect = function (...args) {
  const [first, second] = args.flat();
  const { host, port, path } = typeof first === "object" ? first : { port: first, host: second };
  // A path is a local pipe, such as the TypeScript loader's.
  if (!path && `${host}:${port}` !== allowed) {
    console.error(`Refused a connection to ${host}:${port}.`);
    process.exit(1);
  }
  return connect.apply(this, args);
};
