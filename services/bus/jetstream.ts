import { headers, type MsgHdrs } from "@nats-io/transport-node";
import { FleetError } from "../../core/errors.ts";
import type { Bus } from "./bus.ts";

const TIMEOUT_MS = 4000;
/** No message was found; or the subject's last message is not the one that a write expected. */
const NOT_THERE = [10037, 10071, 10164];

/** JetStream refused a request or did not answer it. */
export class StorageError extends FleetError {
  constructor(
    readonly reason: string,
    cause?: unknown,
  ) {
    super(
      "connection_error",
      `Storage is not available: ${reason}. Check NATS, then try again.`,
      { sent: false },
      { cause },
    );
  }
}

/** For a write that is itself what the caller asked for. If it fails, the caller must not take it for undone. */
export function maybeStored<Value>(write: Promise<Value>): Promise<Value> {
  return write.catch((error: unknown) => {
    throw error instanceof StorageError ? new FleetError(error.code, error.message, { sent: true }) : error;
  });
}

/**
 * One JetStream request. Resolves to nothing if it counted on a message that is not there. Writes and single reads go
 * this way, not through the JetStream client, which hides the cause of a failure and decodes messages slowly.
 */
export async function askJetStream<Answer>(
  bus: Bus,
  subject: string,
  request: Uint8Array | string,
  requestHeaders?: MsgHdrs,
): Promise<Answer | undefined> {
  if (!bus.connected) throw new StorageError("there is no connection to NATS");
  const reply = await bus.requests.ask(subject, request, TIMEOUT_MS, requestHeaders);
  if (typeof reply === "string")
    throw new StorageError(reply === "no responders" ? "JetStream has no leader or is off" : reply);
  const answer = reply.json<Answer & { error?: { err_code: number; description: string } }>();
  if (!answer.error) return answer;
  if (NOT_THERE.includes(answer.error.err_code)) return undefined;
  const { description } = answer.error;
  throw new StorageError(
    /resource|maximum bytes|no space/.test(description) ? `it is full (${description})` : description,
  );
}

/** One stored message. */
export interface Entry {
  /** Its place in its stream. The entries of one subject have rising sequences, with gaps. */
  readonly sequence: number;
  readonly bytes: Uint8Array;
}

export interface StoredMessage extends Entry {
  readonly subject: string;
  readonly storedAtMs: number;
}

type MessageQuery = { seq: number; next_by_subj?: string } | { last_by_subj: string };

/** Asks the stream's leader, so the answer includes every write that was acknowledged. */
export async function getMessage(bus: Bus, stream: string, query: MessageQuery): Promise<StoredMessage | undefined> {
  type Answer = { message: { subject: string; seq: number; data?: string; time: string } };
  const answer = await askJetStream<Answer>(bus, `$JS.API.STREAM.MSG.GET.${stream}`, JSON.stringify(query));
  if (!answer) return undefined;
  const { subject, seq, data = "", time } = answer.message;
  return { subject, sequence: seq, bytes: Buffer.from(data, "base64"), storedAtMs: Date.parse(time) };
}

/** Resolves to the message's sequence once it is stored. After a failure it may be stored all the same. */
export async function putMessage(bus: Bus, subject: string, bytes: Uint8Array): Promise<number> {
  return (await askJetStream<{ seq: number }>(bus, subject, bytes))!.seq;
}

/** Like `putMessage`, but stores nothing unless the subject's last message has this sequence, or with 0 there is none. */
export async function putMessageAfter(
  bus: Bus,
  subject: string,
  bytes: Uint8Array,
  expected: number,
): Promise<number | undefined> {
  const condition = headers();
  condition.set("Nats-Expected-Last-Subject-Sequence", String(expected));
  return (await askJetStream<{ seq: number }>(bus, subject, bytes, condition))?.seq;
}
