import { FleetError, messageOf, quote } from "../../core/errors.ts";
import type { Bus } from "../bus/bus.ts";
import { type Asking, askThroughHandover } from "./handover.ts";
import { ACCOUNT_CURES } from "./account-cures.ts";

const TIMEOUT_MS = 4000;
/** There is no such message, or no such stream. */
const NOT_FOUND = { message: 10037, stream: 10059 };
/** There is a stream with this name and other settings. */
const NAME_TAKEN = 10058;
/** The subject's last message is not the one that a write expected. */
const OVERTAKEN = [10071, 10164];

export const isFull = (description: string): boolean =>
  /insufficient (storage|resources)|resource limits|maximum bytes|no space/.test(description);

/** Why a request failed. After `unsure`, and only then, a write may have been made all the same. */
export type Trouble = "unavailable" | "missing" | "taken" | "full" | "unsure";

/** JetStream refused a request or did not answer it. Thrown from here, it says that nothing was changed. */
export class StorageError extends FleetError {
  constructor(
    readonly reason: string,
    readonly trouble: Trouble = "unavailable",
    advice = "Check NATS, then try again.",
  ) {
    super("connection_error", `Storage is not available: ${reason}. ${advice}`, { sent: false });
  }
}

/** What became of a write. One that is `unsure` may be in the store, now or in a moment. */
export type Written =
  | { readonly state: "stored"; readonly sequence: number }
  | { readonly state: "refused"; readonly error: StorageError }
  | { readonly state: "unsure"; readonly error: StorageError };

export function failedWrite(thrown: unknown): Written {
  const error = thrown instanceof StorageError ? thrown : new StorageError(messageOf(thrown), "unsure");
  return { state: error.trouble === "unsure" ? "unsure" : "refused", error };
}

/** The same error, for a request that may have had its effect. */
export function mayHaveHappened(error: unknown): unknown {
  return error instanceof FleetError ? new FleetError(error.code, error.message, { sent: true }) : error;
}

/** For a write that is itself what the caller asked for: its sequence, or an error whose `sent` is true to it. */
export function sequenceOf(written: Written): number {
  if (written.state === "stored") return written.sequence;
  throw written.state === "unsure" ? mayHaveHappened(written.error) : written.error;
}

/** Nothing tells a JetStream that is away from one that was never there, so the advice covers both. */
export function unansweredError({ nats: { settings, info } }: Bus): StorageError {
  const { natsDomain } = settings;
  if (natsDomain !== undefined) {
    const advice = "Check FLEETCALL_NATS_DOMAIN, the leaf connection, and that JetStream has a leader there.";
    return new StorageError(`no JetStream answers in the domain ${quote(natsDomain)}`, "unavailable", advice);
  }
  const advice =
    "Turn it on for this server and account, or on a leaf node set FLEETCALL_NATS_DOMAIN to its hub's domain.";
  return new StorageError("JetStream has no leader or is off", "unavailable", info.jetstream ? undefined : advice);
}

/**
 * One JetStream request. Resolves to nothing if it counted on a message that is not there. The JetStream client is not
 * used, since it hides whether a write may have arrived, and decodes messages slowly.
 */
export async function askJetStream<Answer>(
  bus: Bus,
  subject: string,
  request: Uint8Array | object,
  { headers, timeoutMs = TIMEOUT_MS, repeatable }: Partial<Asking> = {},
): Promise<Answer | undefined> {
  if (!bus.connected) throw new StorageError("there is no connection to NATS");
  const body = request instanceof Uint8Array ? request : JSON.stringify(request);
  const mayChangeLeader = bus.nats.info.cluster !== undefined || bus.limit.crossesLeaf;
  const reply = await (mayChangeLeader
    ? askThroughHandover(bus, subject, body, { headers, timeoutMs, repeatable })
    : bus.requests.ask(subject, body, timeoutMs, headers));
  if (reply === "no responders") throw unansweredError(bus);
  if (typeof reply === "string") throw new StorageError(reply, "unsure");
  const answer = reply.json<Answer & { error?: { err_code: number; description: string } }>();
  if (!answer.error) return answer;
  const { err_code: code, description } = answer.error;
  if (code === NOT_FOUND.message || OVERTAKEN.includes(code)) return undefined;
  if (code === NAME_TAKEN) throw new StorageError(description, "taken");
  if (code in ACCOUNT_CURES && !isFull(description))
    throw new StorageError(description, "unavailable", ACCOUNT_CURES[code]);
  if (!isFull(description)) throw new StorageError(description, code === NOT_FOUND.stream ? "missing" : "unsure");
  const advice =
    'Free some with "fleetcall storage trim", raise max_file_store in NATS, or lower FLEETCALL_STORE_SIZE.';
  throw new StorageError(`it is full (${description})`, "full", advice);
}

/** For a `catch`: gives nothing for these troubles, and throws all else. */
export const ignoring =
  (...troubles: Trouble[]) =>
  (error: unknown): undefined => {
    if (!(error instanceof StorageError && troubles.includes(error.trouble))) throw error;
  };

export interface StreamConfig {
  name: string;
  num_replicas: number;
  max_age: number;
  max_bytes: number;
  duplicate_window: number;
  discard: string;
}

/** A stream, as JetStream describes it. */
export interface StreamInfo {
  config: StreamConfig;
  created?: string;
  state: { messages: number; bytes: number; first_seq: number; last_seq: number };
  cluster?: { name?: string; leader?: string };
  /** The server's time. Before NATS 2.10 there is none. */
  ts?: string;
}

/** Nothing if there is no such stream. */
export async function describeStream(bus: Bus, name: string): Promise<StreamInfo | undefined> {
  const info = await askJetStream<StreamInfo>(bus, `$JS.API.STREAM.INFO.${name}`, {}, { repeatable: true }).catch(
    ignoring("missing"),
  );
  // A replica answers in its leader's place, and may be behind.
  if (info?.cluster?.name && !info.cluster.leader) throw new StorageError("JetStream has no leader or is off");
  return info;
}

export async function deleteStream(bus: Bus, name: string): Promise<void> {
  await askJetStream(bus, `$JS.API.STREAM.DELETE.${name}`, new Uint8Array()).catch(ignoring("missing"));
}

/** One stored message. */
export interface Entry {
  readonly subject: string;
  /** Its place in its stream. The entries of one subject have rising sequences, with gaps. */
  readonly sequence: number;
  readonly bytes: Uint8Array;
  /** By the NATS server's clock. */
  readonly storedAtMs: number;
}
