// The reference server listens on every interface, and has a tool that shows its environment.
import { Server } from "node:http";

const { listen } = Server.prototype;
Server.prototype.listen = function (port, listener) {
  return listen.call(this, port, "127.0.0.1", listener);
};
