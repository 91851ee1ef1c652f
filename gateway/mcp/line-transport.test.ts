import { PassThrough } from "node:stream";
import { expect, test } from "@jest/globals";
import { LineTransport } from "./line-transport.ts";

test("a message that arrives byte by byte keeps its characters and its 64-bit integers", async () => {
  const input = new PassThrough();
  const transport = new LineTransport(input, new PassThrough(), 1000);
  const received = new Promise((resolve) => (transport.onmessage = resolve));
  await transport.start();
  const line = '{"jsonrpc":"2.0","id":1,"method":"m","params":{"n":9007199254740993,"s":"é😀"}}\r\n';
  for (const byte of Buffer.from(line)) input.write(Buffer.of(byte));
  expect(await received).toMatchObject({ params: { n: 9007199254740993n, s: "é😀" } });
});
