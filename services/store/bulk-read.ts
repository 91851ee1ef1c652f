import { createInbox, type Msg } from "@nats-io/transport-node";
import type { Bus } from "../bus/bus.ts";
import { askJetStream, type Entry } from "./jetstream.ts";

const PAGE = { entries: 1024, bytes: 2 * 2 ** 20 };
/** In a cluster the consumer may be placed on a node that is away, so it is not waited for long. */
const ANSWER_MS = 1000;
const IDLE_NANOS = 30e9;

export interface Sized extends Entry {
  /** Of its bytes, even if they were not read. */
  readonly size: number;
}

/** A delivery's reply subject holds its numbers. With a domain it has two more tokens in front of them. */
function numbersOf({ reply = "" }: Msg): number[] {
  const tokens = reply.split(".");
  return tokens.slice(tokens.length === 9 ? 5 : 7).map(Number);
}

/** Resolves to the messages that came in order, and whether the consumer has more. */
function pull(bus: Bus, subject: string, delivered: number): Promise<{ page: Sized[]; more: boolean }> {
  const page: Sized[] = [];
  const inbox = createInbox();
  return new Promise((resolve) => {
    const end = (more: boolean): void => {
      clearTimeout(timer);
      stop();
      resolve({ page, more });
    };
    const timer = setTimeout(end, ANSWER_MS, false);
    const stop = bus.listen(inbox, (message) => {
      if (!message.reply) return end(page.length > 0);
      const [sequence = 0, count, nanos = 0, pending] = numbersOf(message);
      if (count !== delivered + page.length + 1) return end(false);
      const size = Number(message.headers?.get("Nats-Msg-Size")) || message.data.length;
      page.push({ subject: message.subject, sequence, bytes: message.data, storedAtMs: Math.floor(nanos / 1e6), size });
      if (pending === 0 || page.length === PAGE.entries) end(pending !== 0);
      else timer.refresh();
    });
    const request = { batch: PAGE.entries, max_bytes: PAGE.bytes + bus.maxPayload, no_wait: true };
    bus.publish(subject, Buffer.from(JSON.stringify(request)), inbox);
  });
}

/**
 * Reads a stream in order through a consumer that lasts only for this. It never leaves a gap, but it may stop early: on
 * any failure, or if its replica is behind. Only the stream's leader can say that nothing is left.
 */
export async function* readInBulk(
  bus: Bus,
  stream: string,
  filter: string,
  after: number,
  sizesOnly: boolean,
): AsyncGenerator<Sized[]> {
  const config = {
    deliver_policy: "by_start_sequence",
    opt_start_seq: after + 1,
    filter_subject: filter,
    headers_only: sizesOnly,
    ack_policy: "none",
    mem_storage: true,
    num_replicas: 1,
    inactive_threshold: IDLE_NANOS,
  };
  const consumer = await askJetStream<{ name: string }>(
    bus,
    `$JS.API.CONSUMER.CREATE.${stream}`,
    { stream_name: stream, config },
    { timeoutMs: ANSWER_MS },
  ).catch(() => undefined);
  if (!consumer) return;
  try {
    for (let [delivered, more] = [0, true]; more;) {
      const pulled = await pull(bus, `$JS.API.CONSUMER.MSG.NEXT.${stream}.${consumer.name}`, delivered);
      delivered += pulled.page.length;
      more = pulled.more;
      if (pulled.page.length > 0) yield pulled.page;
    }
  } finally {
    askJetStream(bus, `$JS.API.CONSUMER.DELETE.${stream}.${consumer.name}`, new Uint8Array()).catch(() => {});
  }
}
