import { create } from "@bufbuild/protobuf";
import { expect, test } from "@jest/globals";
import { PostedSchema } from "../../proto/gen/fleetcall/store/v1/messages_pb.ts";
import { ReceiptStatus } from "../../proto/gen/fleetcall/v1/messages_pb.ts";
import { MailIndex } from "./mail-index.ts";

function mail() {
  const clock = { nowMs: 0, now: () => clock.nowMs };
  const index = new MailIndex(clock);
  let sequence = 0;
  const post = (id: string, recipients: string[], { replyTo = "", ...fields } = {}) => {
    const message = {
      messageId: id,
      threadId: replyTo || id,
      from: "ann",
      content: { replyTo },
      sentAtMs: clock.nowMs,
    };
    return index.post(
      ++sequence,
      create(PostedSchema, { recipients, message: { ...message, expiresAtMs: 1e6, ...fields } }),
    );
  };
  const unread = (name: string) => [...index.unread(name)].map(({ id }) => id);
  const statuses = (id: string) => index.receiptsOf(index.get(id)).map(({ status }) => ReceiptStatus[status]);
  return { clock, index, post, unread, statuses };
}

test("a message that was stored twice counts once, even after it was read", () => {
  const { index, post, unread } = mail();
  post("a", ["bo"]);
  index.mark({ inbox: "bo", status: ReceiptStatus.READ, messageIds: ["a"] });
  expect(post("a", ["bo"])).toBeUndefined();
  expect([unread("bo"), index.copies]).toEqual([[], 1]);
});

test("a push leaves a message unread, a reply reads it, and a late push does not undo that", () => {
  const { index, post, unread, statuses } = mail();
  post("a", ["bo", "cy"]);
  const push = () => index.mark({ inbox: "bo", status: ReceiptStatus.PUSHED, messageIds: ["a"] });
  push();
  expect([unread("bo"), statuses("a")]).toEqual([["a"], ["PUSHED", "QUEUED"]]);
  post("b", ["ann"], { from: "bo", replyTo: "a" });
  push();
  expect([unread("bo"), statuses("a")]).toEqual([[], ["READ", "QUEUED"]]);
});

test("what expires leaves the inbox and frees its place, and what was read stays read", () => {
  const { clock, index, post, unread, statuses } = mail();
  post("a", ["bo", "cy"], { expiresAtMs: 10 });
  post("b", ["bo"], { expiresAtMs: 20 });
  post("c", ["bo"], { room: "#r" });
  index.mark({ inbox: "cy", status: ReceiptStatus.READ, messageIds: ["a"] });
  clock.nowMs = 10;
  expect([unread("bo"), index.unreadDirect("bo"), statuses("a")]).toEqual([["b", "c"], 1, ["EXPIRED", "READ"]]);
  clock.nowMs = 20;
  expect([unread("bo"), index.unreadDirect("bo")]).toEqual([["c"], 0]);
});

test("old messages are let go of everywhere", () => {
  const { clock, index, post, unread } = mail();
  post("a", ["bo"]);
  post("b", ["cy"], { replyTo: "a" });
  clock.nowMs = 5;
  post("c", ["cy"], { replyTo: "a" });
  index.forgetBefore(5);
  expect([index.get("a"), unread("bo"), unread("cy"), index.copies]).toEqual([undefined, [], ["c"], 1]);
  expect(index.repliesIn("a").map(({ id }) => id)).toEqual(["c"]);
});
