// What a relay forwards, as JSON for a webhook and as text for a chat.
import { createHash } from "node:crypto";
import type { FleetEvent, Message, RepliesResult } from "../../client/index.ts";
import { sizeOf, swapBinaries } from "../../core/binary.ts";
import { isJsonObject, stringifyJson } from "../../core/json.ts";
import { headOf } from "../../core/text.ts";

export interface Item {
  /** The same each time that this is forwarded. */
  id: string;
  type: "device.event" | "operation.finished" | "message.received";
  ts: number;
  data: object;
  /** The few keys of `data` by which it can be looked up. They hold none of its content, so they may be logged. */
  origin: object;
  text: string;
}

/** What a chat needs of an item. The relay's own remarks have only a text. */
export type ChatItem = Pick<Item, "text"> & Partial<Pick<Item, "id" | "origin">>;

/** A sentence that says what a chat refused, and why. */
export type Skipped = string;

/** Somewhere to forward to. */
export interface Destination {
  /** Resolves once the item has arrived or is skipped, however long that takes. Rejects if the relay must stop. */
  deliver(item: Item): Promise<Skipped | undefined>;
}

const FAILURES_NAMED = 20;

const readable = (value: unknown): string => stringifyJson(swapBinaries(value, (found) => ({ size: sizeOf(found) })));

/** Whoever reads this in a chat has to act on it, so it is written out. */
function approvalText({ event, payload }: FleetEvent): string | undefined {
  if (event !== "approval_requested" || !isJsonObject(payload) || !Array.isArray(payload.functions)) return undefined;
  const [id, caller, rule, targets, reason, message] = [
    "correlation_id",
    "caller",
    "rule",
    "targets",
    "reason",
    "message",
  ].map((key) => (typeof payload[key] === "string" ? payload[key] : stringifyJson(payload[key] ?? null)));
  return [
    `approval_requested: ${caller} wants to call ${stringifyJson(payload.functions)} on ${targets} ${targets === "1" ? "target" : "targets"}.`,
    `Rule ${rule}${message && `: ${message}`}`,
    ...(reason ? [`The caller says: ${JSON.stringify(reason)}`] : []),
    `Check its params with "fleetcall approvals", then run "fleetcall approve ${id}" or "fleetcall reject ${id}".`,
  ].join("\n");
}

export function eventItem(event: FleetEvent): Item {
  const { device_id, event: name, payload, ts, cursor } = event;
  // The last part of a cursor is when it was read.
  const identity = JSON.stringify([device_id, name, ts, cursor.replace(/-\d+$/, "")]);
  const id = `evt-${createHash("sha256").update(identity).digest("hex").slice(0, 24)}`;
  return {
    id,
    type: "device.event",
    ts,
    data: event,
    origin: { device_id, event: name, ts },
    text: `${device_id}: ${approvalText(event) ?? `${name} ${readable(payload)}`}`,
  };
}

export function messageItem(message: Message): Item {
  const { message_id: id, ts, from, device_id, relayed_for, room, text = readable(message.data) } = message;
  const sender = [
    from,
    device_id && `for ${device_id}`,
    relayed_for && `relaying ${relayed_for}`,
    room && `in ${room}`,
  ];
  return {
    id,
    type: "message.received",
    ts,
    data: message,
    origin: { message_id: id, from },
    text: `${sender.filter(Boolean).join(" ")}:\n${text}`,
  };
}

export function operationItem(result: RepliesResult, ts: number): Item {
  const { correlation_id: id, candidates, counts, offline, offline_devices, replies, others } = result;
  const failures = [...replies, ...others].flatMap((row) =>
    row.outcome === "succeeded" || row.outcome === "declined"
      ? []
      : { device_id: row.device_id, function: row.function, outcome: row.outcome, error: row.error },
  );
  const errors = failures.slice(0, FAILURES_NAMED);
  const { selector, caller } = result;
  const tally = Object.entries({ ...counts, ...(offline > 0 && { offline }) }).map(
    ([outcome, count]) => `${count} ${outcome}`,
  );
  const lines = errors.map(
    ({ device_id, outcome, error }) => `${device_id} ${outcome}: ${headOf(error?.message ?? "", 200)}`,
  );
  return {
    id,
    type: "operation.finished",
    ts,
    data: {
      correlation_id: id,
      selector,
      caller,
      candidates,
      counts,
      failed: failures.length,
      offline,
      offline_devices,
      errors,
    },
    origin: { correlation_id: id },
    text: [`${id} by ${caller} has finished: ${tally.join(", ")}`, selector, ...lines].join("\n"),
  };
}
