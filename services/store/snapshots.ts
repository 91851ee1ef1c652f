// JetStream's own snapshots, which keep each message's sequence and time, and so every cursor and retention.
import { createInbox, type Msg } from "@nats-io/transport-node";
import { Changes } from "../../core/changes.ts";
import type { Bus } from "../bus/bus.ts";
import { HEADER_ROOM, splitBelow } from "../bus/parts.ts";
import { askJetStream, isFull, StorageError } from "./jetstream.ts";

const CHUNK_BYTES = 128 * 1024;
const STALL_MS = 60_000;
const OURS = /^(KV_)?fleetcall_/;

/** What JetStream needs to make a stream again. */
export interface StreamFacts {
  config: { name: string; num_replicas: number; max_bytes: number };
  state: { messages: number; bytes: number };
}

/** Every stream and bucket of fleetcall. */
export async function listStreams(bus: Bus): Promise<StreamFacts[]> {
  const found: StreamFacts[] = [];
  for (let offset = 0; ;) {
    type Page = { streams: StreamFacts[] | null; total: number };
    const { streams, total } = (await askJetStream<Page>(bus, "$JS.API.STREAM.LIST", { offset }))!;
    found.push(...(streams ?? []).filter(({ config }) => OURS.test(config.name)));
    offset += streams?.length ?? total;
    if (offset >= total) return found;
  }
}

/** The facts of a stream as it is now, and then its bytes. */
export async function* snapshotOf(bus: Bus, name: string): AsyncGenerator<StreamFacts | Uint8Array> {
  const inbox = createInbox();
  const chunks: Msg[] = [];
  const arrivals = new Changes();
  const stop = bus.listen(inbox, (chunk) => {
    chunks.push(chunk);
    arrivals.notify();
  });
  try {
    // A leaf node drops its link if the other side sends more than its max_payload.
    const chunkBytes = Math.min(CHUNK_BYTES, bus.maxPayload - HEADER_ROOM);
    const request = { deliver_subject: inbox, no_consumers: true, chunk_size: chunkBytes };
    const { config, state } = (await askJetStream<StreamFacts>(bus, `$JS.API.STREAM.SNAPSHOT.${name}`, request))!;
    yield { config, state };
    for (;;) {
      await arrivals.until(() => chunks.length > 0, AbortSignal.timeout(STALL_MS));
      const chunk = chunks.shift();
      const problem = chunk ? (chunk.headers?.code ?? 0) >= 300 && chunk.headers!.description : "it stalled";
      if (!chunk || problem) throw new StorageError(`the snapshot of ${name} failed (${problem})`);
      if (chunk.data.length === 0) return;
      yield chunk.data;
      // The server sends more only as these come.
      chunk.respond();
    }
  } finally {
    stop();
  }
}

/** Begins to make a stream with some settings changed. Pass its bytes to the result, and then no bytes. */
export async function restoreStream(
  bus: Bus,
  { config, state }: StreamFacts,
  changed: Pick<StreamFacts["config"], "num_replicas" | "max_bytes">,
): Promise<(chunk: Uint8Array) => Promise<void>> {
  const request = { config: { ...config, ...changed }, state };
  // A busy cluster can take longer to place a stream than other requests may wait.
  const begun = await askJetStream<{ deliver_subject: string }>(bus, `$JS.API.STREAM.RESTORE.${config.name}`, request, {
    timeoutMs: STALL_MS,
  });
  const send = async (chunk: Uint8Array): Promise<void> => {
    const reply = await bus.requests.ask(begun!.deliver_subject, chunk, STALL_MS);
    const problem = typeof reply === "string" ? reply : /^-ERR (.*)|"error":(\{.*?\})/.exec(reply.string())?.[0];
    if (problem)
      throw new StorageError(
        `${config.name} could not be restored (${problem})`,
        isFull(problem) ? "full" : "unavailable",
      );
  };
  return async (bytes) => {
    for (const chunk of splitBelow(bus.maxPayload, bytes)) await send(chunk);
  };
}
