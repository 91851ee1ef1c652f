// The writes that clients ask for besides calls, and how to count what each has made.
import type { Fleet } from "fleetcall";
import { mustBeRefusal, persistently } from "./errors.ts";
import type { Item } from "./history.ts";

/** The name of a token that gets the mail. */
export const READER = "reader";

interface ItemKind {
  make(fleet: Fleet, name: string): Promise<unknown>;
  /** The names of all that there are. */
  list(fleet: Fleet): Promise<string[]>;
}

async function listMessages({ messages }: Fleet): Promise<string[]> {
  const texts = [];
  let before: string | undefined;
  do {
    const page = await messages.history({ before, limit: 200 });
    texts.push(...page.messages.map(({ text }) => text));
    before = page.earlier_cursor;
  } while (before);
  return texts;
}

async function listKeys({ state }: Fleet): Promise<string[]> {
  const keys = [];
  let after: string | undefined;
  do {
    const page = await state.list({ after });
    keys.push(...page.entries.map(({ key }) => key));
    after = page.next_after;
  } while (after);
  return keys;
}

export const ITEM_KINDS: Record<string, ItemKind> = {
  message: { make: ({ messages }, name) => messages.send(READER, name), list: listMessages },
  // With the condition, a write that meets itself would be refused.
  key: { make: ({ state }, name) => state.set(name, 1, { ifRevision: 0 }), list: listKeys },
  token: {
    make: ({ access }, name) => access.createToken(name, { role: "agent" }),
    list: async ({ access }) => (await access.listTokens()).tokens.map(({ name }) => name),
  },
  room: {
    make: ({ rooms }, name) => rooms.join(name),
    list: async ({ rooms }) => (await rooms.list()).rooms.map(({ room }) => room.replace("#", "")),
  },
};

export async function makeItem(fleet: Fleet, kind: string, name: string): Promise<Item> {
  const startedAt = performance.now();
  let said: Item["said"] = "made";
  await ITEM_KINDS[kind].make(fleet, name).catch((error) => {
    mustBeRefusal(error);
    said = error.details.sent ? "unsure" : "not made";
  });
  return { kind, name, said, startedAt, endedAt: performance.now() };
}

/** Notes how many there are of each. */
export async function readItems(fleet: Fleet, items: Item[]): Promise<void> {
  for (const kind of new Set(items.map((item) => item.kind))) {
    const names = await persistently(() => ITEM_KINDS[kind].list(fleet));
    for (const item of items.filter((each) => each.kind === kind)) {
      item.found = names.filter((name) => name === item.name).length;
      item.readAt = performance.now();
    }
  }
}
