import { once } from "node:events";
import { connect as connectHttp2, constants } from "node:http2";
import { createClient } from "@connectrpc/connect";
import { createGrpcTransport } from "@connectrpc/connect-node";
import { afterAll, beforeAll, expect, test } from "@jest/globals";
import { Health, HealthCheckResponse_ServingStatus as Status } from "../../proto/gen/health/v1/health_pb.ts";
import { type Cluster, startCluster } from "../support/cluster.ts";

let cluster: Cluster;
beforeAll(async () => void (cluster = await startCluster({ env: { FLEETCALL_AUTH_TIMEOUT: "1s" } })));
afterAll(() => cluster?.stop());

function post(session, path, body?) {
  const stream = session.request({
    ":method": "POST",
    ":path": path,
    "content-type": "application/grpc",
    te: "trailers",
  });
  if (body) stream.end(body);
  return stream.on("error", () => {}).resume();
}
const closing = (emitter) => new Promise((resolve) => emitter.once("close", resolve));
const watchOn = (session) => post(session, "/grpc.health.v1.Health/Watch", Buffer.alloc(5));
const dial = (url = cluster.url) => connectHttp2(url).on("error", () => {});

test("a health watch keeps only itself: other streams are cut, and the connection goes when it ends", async () => {
  const session = dial();
  const watch = watchOn(session);
  await once(watch, "data");
  await closing(post(session, "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo"));
  expect(watch.closed).toBe(false);
  watch.close(constants.NGHTTP2_CANCEL);
  await closing(session);
});

test("past 256 watches with no token, the further ones are cut", async () => {
  const session = dial(cluster.registries[0].url);
  const watches = Array.from({ length: 260 }, () => watchOn(session));
  await Promise.all(watches.slice(256).map(closing));
  expect(watches.filter((watch) => !watch.closed)).toHaveLength(256);
  session.destroy();
});

test("a health watch with no token outlasts the time for showing one, and hears of an outage", async () => {
  const health = createClient(Health, createGrpcTransport({ baseUrl: cluster.url }));
  const stopping = new AbortController();
  const statuses = health.watch({}, { signal: stopping.signal })[Symbol.asyncIterator]();
  expect((await statuses.next()).value.status).toBe(Status.SERVING);
  // A later connection has been dropped for its silence, so this one's time has run out too.
  await closing(dial());
  await cluster.nats.nodes[0].kill();
  expect((await statuses.next()).value.status).toBe(Status.NOT_SERVING);
  stopping.abort();
});
