import { expect, jest, test } from "@jest/globals";
import { Upstream } from "./upstream.ts";

test("a client that falls out of the cache is closed, but not while it is in use", () => {
  const upstream = new Upstream(["http://127.0.0.1:1"]);
  const [busy, idle] = [upstream.borrow("busy"), upstream.borrow("idle")];
  const [closeBusy, closeIdle] = [busy, idle].map(({ fleet }) => jest.spyOn(fleet, "close"));
  idle.release();
  expect(closeIdle).not.toHaveBeenCalled();
  for (let n = 0; n < 256; n++) upstream.borrow(`token-${n}`).release();
  expect(closeIdle).toHaveBeenCalledTimes(1);
  expect(closeBusy).not.toHaveBeenCalled();
  busy.release();
  expect(closeBusy).toHaveBeenCalledTimes(1);
  upstream.close();
});
