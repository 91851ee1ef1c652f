// What the maker of the fixtures and the test share: the devices, the keyed calls, and the questions that both ask.
// It loads nothing of fleetcall, since the one uses a release's SDK and the other the present one.
import { createHash } from "node:crypto";
import type { Fleet, Subscription } from "fleetcall";
import type * as Edge from "fleetcall/edge";

export const DAY_MS = 86_400_000;
export const DECADES_MS = 30_000 * DAY_MS;
/** All differ, so that one cannot pass for another. */
export const KEEP_DAYS = { OPERATIONS: 36_500, EVENTS: 36_400, AUDIT: 36_300, MESSAGES: 36_200, OFFLINE: 36_100 };

/** `admin` is the first admin, and `zed` is of the second tenant. */
export type Clients = Record<"admin" | "ann" | "bo" | "narrow" | "zed", Fleet>;

/** What only the making of the fixtures can tell. */
export interface Made {
  tokens: Record<keyof Clients | "gone" | "invite", string>;
  operations: Record<"keyed" | "single" | "large" | "rollout" | "cancelled" | "queued" | "foreign", string>;
  messages: Record<"read" | "keyed" | "large" | "room", string>;
  schedules: Record<"active" | "ended", string>;
  /** Each was taken after the first reply. */
  replyCursors: Record<"rollout" | "queued", string>;
  /** The `next_cursor` of a first page of two, and the `earlier_cursor` of a last one. */
  pageCursors: Record<"inbox" | "earlier", string>;
}

/** The content of `answers.json`. */
export interface Recorded extends Made {
  answers: Record<string, unknown>;
  /** The answers that were different once the release had restored its own backup. */
  answersAfterRestore: Record<string, unknown>;
  /** `cursors[N]` stands after the first N items. `end` is the one that a reader had once it had caught up. */
  feeds: Record<string, { items: object[]; cursors: string[]; end: string }>;
}

/** Compresses well, and yet no two stretches of it are alike. */
export const longText = (chars: number): string =>
  Array.from({ length: chars / 10_000 }, (_, at) => String(at).padEnd(10_000, ".")).join("");

export const UNSORTED = { zone: "b", axes: { z: 1, a: [2, { y: 3, b: 4 }] }, mode: "größer" };

export const keyed = {
  broadcast: ({ ann }: Clients, params: object = UNSORTED) =>
    ann.broadcast("device(category:arm).function(echo)", params, {
      idempotencyKey: "move-1",
      where: "status.battery >= bindings.least",
      bindings: { least: 20, also: true },
      llmReasoning: "To have a keyed call.",
    }),
  invoke: ({ ann }: Clients) => ann.invoke("device(arm-1).function(echo)", UNSORTED, { idempotencyKey: "move-2" }),
  message: ({ ann }: Clients) => ann.messages.send("bo", UNSORTED, { idempotencyKey: "note-1", kind: "task" }),
  schedule: ({ ann }: Clients) =>
    ann.schedules.create("device(meter-1).function(echo)", UNSORTED, { everyMs: 500, idempotencyKey: "poll-1" }),
};

/** `onRun` hears of each call, and may hold it up. */
export function deviceNamed(
  { rpc, event }: Pick<typeof Edge, "rpc" | "event">,
  id: string,
  onRun: (name: string, params: unknown, signal: AbortSignal) => unknown = () => {},
): Edge.DeviceDefinition {
  const [category, number] = id.split("-");
  const answering = (name: string, answer: (params: unknown) => unknown) =>
    rpc({
      description: `The function ${name}.`,
      labels: { direction: "write" },
      handler: async (params, { signal }) => (await onRun(name, params, signal), answer(params)),
    });
  return {
    id,
    identity: { device_type: category },
    labels: { category, location: `lab/${id}`, tags: ["old", "steel"] },
    status: { battery: Number(number) * 10 },
    functions: {
      echo: answering("echo", (params) => params),
      dump: answering("dump", () => longText(2_500_000)),
      step: answering("step", () => (id === "arm-3" ? Promise.reject(new Error("jammed")) : { stepped: id })),
      park: answering("park", () => ({ parked: id })),
    },
    events: { bump: event({ description: "It hit something." }) },
  };
}

/** Plain JSON, with a hash in place of each long text, and without the keys that `isLeftOut`. */
export function plain<Value>(value: Value, isLeftOut: (key: string) => boolean = () => false): Value {
  const shorten = (text: string) => `${text.length} characters, ${createHash("sha256").update(text).digest("hex")}`;
  const replace = (key: string, part: unknown) =>
    isLeftOut(key) ? undefined : typeof part === "string" && part.length > 1000 ? shorten(part) : part;
  return JSON.parse(JSON.stringify(value, replace));
}

export const withoutCursors = <Value>(value: Value): Value => plain(value, (key) => key.endsWith("cursor"));

async function firstOf<Item>(items: AsyncIterable<Item>): Promise<Item | undefined> {
  for await (const item of items) return item;
}

/** A stream that lacks an item would wait for it for ever. */
export async function withinTime<Value>(what: string, reading: Promise<Value>): Promise<Value> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, fail) => (timer = setTimeout(() => fail(new Error("It did not come.")), 15_000)));
  try {
    return await Promise.race([reading, late]);
  } catch (cause) {
    throw new Error(`Could not read ${what}: ${(cause as Error).message}`, { cause });
  } finally {
    clearTimeout(timer);
  }
}

/** While its device is offline, each tick of the active schedule changes these. */
const TICKING = ["next_at", "refused", "skipped", "last_error"];

/** Reads all that is stored and is not in a feed. It writes nothing. */
export async function ask(clients: Clients, made: Made): Promise<Record<string, unknown>> {
  const { admin, ann, bo, narrow, zed } = clients;
  const everything = { includeOffline: true, includeSchemas: true, includeStatus: true };
  const steady = (answer: unknown) => plain(answer, (key) => TICKING.includes(key));
  const questions: Record<string, () => Promise<unknown>> = {
    devices: () => admin.discover("device(*)", everything),
    "devices that a narrowed token sees": () => narrow.discover("device(*)", { includeOffline: true }),
    "devices of the second tenant": () => zed.discover("device(*)", { includeOffline: true }),
    "a device's events": () => admin.discover("device(arm-1).event(*)", everything),
    "a device's status": () => admin.getDeviceStatus("arm-2"),
    // Each `up` makes an invite to the console, which lasts for an hour.
    tokens: async () =>
      (await admin.access.listTokens({ includeEnded: true })).tokens.filter(
        ({ invite, role }) => !(invite && role === "admin"),
      ),
    "the first audit record": () => firstOf(admin.access.audit({ since: new Date(0) })),
    "the first audit record of the second tenant": () => firstOf(zed.access.audit({ since: new Date(0) })),
    "the first event of the second tenant": () => firstOf(zed.subscribe("event(bump)", { since: new Date(0) })),
    "tokens of the second tenant": () => zed.access.listTokens({ includeEnded: true }),
    operations: () => admin.operations({ limit: 200 }),
    "operations of the second tenant": () => zed.operations(),
    "params in their order": async () => JSON.stringify((await ann.getOperation(made.operations.keyed)).params),
    inbox: () => bo.messages.inbox(),
    "a device's inbox": () => admin.messages.inbox({ inbox: "arm-1" }),
    "inbox after a page": () => bo.messages.inbox({ since: made.pageCursors.inbox }),
    "history before a page": () => ann.messages.history({ before: made.pageCursors.earlier }),
    thread: () => ann.messages.history({ thread: made.messages.read }),
    search: () => bo.messages.history({ search: "review" }),
    "mail of the second tenant": () => zed.messages.history(),
    rooms: () => bo.rooms.list(),
    "a room's members": () => ann.rooms.members("ops"),
    "a room's history": () => bo.messages.history({ room: "ops" }),
    state: () => ann.state.list(),
    "a deleted key": () => ann.state.get("deleted"),
    "state of the second tenant": () => zed.state.list(),
    schedules: () => ann.schedules.list({ includeEnded: true }).then(steady),
    "the active schedule": () => ann.schedules.get(made.schedules.active).then(steady),
    "the ended schedule": () => ann.schedules.get(made.schedules.ended),
  };
  for (const [name, id] of Object.entries(made.operations)) {
    const reader = name === "foreign" ? zed : ann;
    questions[`operation ${name}`] = () => reader.getOperation(id);
    questions[`replies of ${name}`] = () => reader.awaitReplies(id, { timeoutMs: 0 });
  }
  for (const [name, id] of Object.entries(made.messages)) {
    questions[`receipts of ${name}`] = () => ann.messages.receipts(id);
  }
  questions["replies after the first"] = () =>
    ann.awaitReplies(made.operations.rollout, { cursor: made.replyCursors.rollout });

  const answers: Record<string, unknown> = {};
  for (const [name, question] of Object.entries(questions)) {
    answers[name] = await withinTime(`"${name}"`, question().then(withoutCursors));
  }
  return answers;
}

type Follow = (clients: Clients, since?: string) => Subscription<{ cursor: string }>;

/** The streams in which each item has a cursor. */
export const FEEDS = {
  events: ({ ann }, since) => ann.subscribe("event(bump)", { since }),
  operations: ({ admin }, since) => admin.followOperations({ since }),
  inbox: ({ bo }, since) => bo.messages.follow({ since }),
  history: ({ ann }, since) => ann.messages.followHistory({ since }),
  audit: ({ admin }, since) => admin.access.audit({ since, follow: true }),
} satisfies Record<string, Follow>;
