import { once } from "node:events";
import { Readable } from "node:stream";
import { setImmediate } from "node:timers/promises";
import { describe, expect, test } from "@jest/globals";
import fc from "fast-check";
import * as ws from "ws";
import { socketFrame, takeWholeMessages } from "./socket-shortcut.ts";

const [Receiver, Sender] = [ws["Receiver"], ws["Sender"]];

const frameOf = (data: Buffer, options: object): Buffer =>
  Buffer.concat(Sender.frame(data, { fin: true, opcode: 2, readOnly: true, ...options }));

/** Gives what arrives by the shortcut or through `ws`, in order. The first chunks come before the shortcut is there. */
async function read(role: "client" | "server", chunks: Buffer[], early = 0) {
  const seen = { messages: [] as string[], shortcuts: 0, bytes: 0, errors: [] as string[] };
  const take = (message: Buffer) => void seen.messages.push(message.toString("latin1"));
  const receiver = new Receiver({ isServer: role === "server" })
    .on("message", take)
    .on("ping", take)
    .on("error", ({ code }) => seen.errors.push(code));
  const socket = new Readable({ read() {} }).on("data", (chunk) => receiver.write(chunk));
  for (const chunk of chunks.slice(0, early)) socket.push(chunk);
  takeWholeMessages(socket, role, {
    onBytes: (count) => (seen.bytes += count),
    onMessage: (message) => (seen.shortcuts++, take(message)),
  });
  for (const chunk of chunks.slice(early)) await setImmediate(socket.push(chunk));
  socket.push(null);
  await once(socket, "end");
  return seen;
}

describe.each([
  ["server", "client"],
  ["client", "server"],
] as const)("a %s", (role, sender) => {
  const mask = sender === "client";
  const FRAMES = {
    binary: (data: Buffer) => socketFrame(ws, data, sender, "binary"),
    text: (data: Buffer) => socketFrame(ws, data, sender, "text"),
    ping: (data: Buffer) => frameOf(data, { mask, opcode: 9 }),
    fragments: (data: Buffer) =>
      Buffer.concat([
        frameOf(data.subarray(0, 1), { mask, fin: false }),
        frameOf(data.subarray(1), { mask, opcode: 0 }),
      ]),
  };

  test("gets every message whole and in order, however the bytes are cut", async () => {
    const message = fc.record({
      kind: fc.constantFrom("binary", "binary", "binary", "text", "ping", "fragments"),
      size: fc.constantFrom(0, 1, 7, 125, 126, 300, 65_535, 65_536),
    });
    const cuts = fc.array(fc.oneof(fc.integer({ min: 1, max: 20 }), fc.integer({ min: 1, max: 70_000 })));
    const property = fc.asyncProperty(fc.array(message), cuts, fc.nat(1), async (messages, sizes, early) => {
      const texts = messages.map(({ kind, size }, at) => "".padEnd(kind === "ping" ? size % 126 : size, `${at} abc`));
      let rest = Buffer.concat(messages.map(({ kind }, at) => FRAMES[kind](Buffer.from(texts[at]))));
      const chunks = [...sizes, Infinity].map((size) => {
        const chunk = rest.subarray(0, size);
        rest = rest.subarray(size);
        return chunk;
      });
      expect(await read(role, chunks, early)).toMatchObject({ messages: texts, errors: [] });
    });
    await fc.assert(property);
  });

  test("takes the shortcut again after a message that came in pieces", async () => {
    const [one, two, three] = ["one", "two", "three"].map((text) => Buffer.from(FRAMES.binary(Buffer.from(text))));
    const chunks = [one.subarray(0, -1), one.subarray(-1), Buffer.concat([two, three])];
    const bytes = one.length + two.length + three.length;
    expect(await read(role, chunks)).toEqual({ messages: ["one", "two", "three"], shortcuts: 2, bytes, errors: [] });
  });

  test("leaves a wrongly masked frame for ws to refuse", async () => {
    const seen = await read(role, [frameOf(Buffer.from("one"), { mask: !mask })]);
    expect(seen).toMatchObject({ messages: [], errors: [expect.stringMatching(/EXPECTED_MASK/)] });
  });
});
