// A stock Connect server that does nothing.
import { once } from "node:events";
import { createServer } from "node:http2";
import type { AddressInfo } from "node:net";
import { connectNodeAdapter } from "@connectrpc/connect-node";
import { RegistryService } from "../../../proto/gen/fleetcall/v1/registry_pb.ts";
import { serve } from "../worker.ts";

export const served = serve({
  async listen() {
    const routes = (router) => router.rpc(RegistryService.method.forgetDevice, () => ({}));
    const server = createServer(connectNodeAdapter({ routes })).listen(0, "127.0.0.1");
    await once(server, "listening");
    return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  },
});
export type EmptyServer = typeof served;
