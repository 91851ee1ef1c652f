import { expect, test } from "@jest/globals";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { startNats } from "./nats.ts";

async function withManager(url, use) {
  const connection = await connect({ servers: url, reconnect: false });
  try {
    return await use(await jetstreamManager(connection));
  } finally {
    await connection.close();
  }
}

test("a node keeps its port and data over a restart", async () => {
  const nats = await startNats();
  try {
    const [node] = nats.nodes;
    await withManager(node.url, (manager) => manager.streams.add({ name: "kept" }));
    await node.kill();
    await expect(connect({ servers: node.url })).rejects.toThrow();
    await node.start();
    expect(await withManager(node.url, (manager) => manager.streams.names().next())).toEqual(["kept"]);
  } finally {
    await nats.stop();
  }
});

test("three nodes take a replicated stream at once", async () => {
  const nats = await startNats({ nodes: 3 });
  try {
    const info = await withManager(nats.urls[1], (manager) => manager.streams.add({ name: "three", num_replicas: 3 }));
    expect(info.cluster.replicas).toHaveLength(2);
  } finally {
    await nats.stop();
  }
});
