import { expect, test } from "@jest/globals";
import type { Message } from "../../client/index.ts";
import { deferred } from "../../core/deferred.ts";
import { ManualClock, settle } from "../../test/support/manual-clock.ts";
import { Sifter } from "./sifter.ts";

function sifting(isNear: (text: string) => Promise<boolean>) {
  const clock = new ManualClock();
  const [pushed, stored, unread] = [[], [], new Set<string>()];
  const mail = {
    served: 0,
    gate: Promise.resolve(),
    async inbox({ since = "0", limit }) {
      await mail.gate;
      const left = stored.slice(Number(since)).filter(({ message_id }) => unread.has(message_id));
      const messages = left.slice(0, limit);
      const more = left.length > limit;
      mail.served += messages.length;
      return {
        messages,
        more,
        unread: unread.size,
        next_cursor: String(more ? stored.indexOf(left[limit]) : stored.length),
      };
    },
  };
  const sifter = new Sifter(mail as never, { isNear }, clock, new AbortController().signal);
  const take = (text: string, more: Partial<Message> = {}) => {
    const message = { message_id: text, text, room: "#ops", priority: "normal", ...more } as Message;
    if (!unread.has(text)) stored.push(message);
    unread.add(text);
    return sifter.take(message, async () => void pushed.push(text));
  };
  return { clock, mail, pushed, sifter, take, unread };
}

test("direct, urgent and unreadable messages are not judged", () => {
  const { take } = sifting(async () => false);
  const unreadable = { code: "no_key", message: "" };
  const exempt: Partial<Message>[] = [{ room: undefined }, { priority: "high" }, { priority: "now" }, { unreadable }];
  expect([...exempt, { priority: "low" } as const].map((more, at) => take(`${at}`, more))).toEqual([
    false,
    false,
    false,
    false,
    true,
  ]);
});

test("a message is pushed if judging it fails", async () => {
  const { take, pushed } = sifting(async (text) => (text === "odd" ? Promise.reject(new Error("crashed")) : false));
  for (const text of ["odd", "far"]) take(text);
  await settle();
  expect(pushed).toEqual(["odd"]);
});

test("a slow judge delays messages once, and judges again when it recovers", async () => {
  const verdict = deferred<boolean>();
  const { take, pushed, clock, sifter } = sifting(() => verdict.promise);
  for (const text of ["a", "b", "c"]) take(text);
  await clock.advance(9999);
  expect([pushed, await sifter.waiting(true), await sifter.waiting(false)]).toEqual([[], 3, 0]);
  await clock.advance(1);
  expect(pushed).toEqual(["a", "b", "c"]);
  verdict.resolve(false);
  await settle();
  take("d");
  await settle();
  expect([pushed.length, await sifter.waiting(true)]).toEqual([3, 1]);
});

test("the queue is bounded in size, and what does not fit is pushed", () => {
  const { take } = sifting(() => deferred<boolean>().promise);
  const text = "x".repeat(2 ** 19);
  const taken = Array.from({ length: 100 }, (_, at) => take(`${at}`, { text }));
  expect(taken.indexOf(false)).toBe(63);
});

test("the count spans pages, and reads the inbox anew only after some of it was read", async () => {
  const { take, sifter, mail, unread } = sifting(async () => false);
  for (let at = 0; at < 2500; at++) take(`${at}`);
  expect(await sifter.waiting(true)).toBe(2500);
  for (const text of ["7", "new"]) take(text);
  expect([await sifter.waiting(true), mail.served]).toEqual([2501, 2501]);
  unread.delete("1700");
  take("newer");
  expect(await sifter.waiting(true)).toBe(2501);
});

test("an inbox that does not answer delays one push, and gives no count", async () => {
  const { take, sifter, mail, clock } = sifting(async () => false);
  const gate = deferred();
  mail.gate = gate.promise;
  take("far");
  const first = sifter.waiting(true);
  await clock.advance(500);
  expect([await first, await sifter.waiting(true)]).toEqual([undefined, undefined]);
  gate.resolve();
  await settle();
  expect(await sifter.waiting(true)).toBe(1);
});
