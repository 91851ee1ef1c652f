import type { MessageContent } from "../../proto/gen/fleetcall/v1/messages_pb.ts";
import { FleetError, quote } from "../errors.ts";
import { readJson } from "../json.ts";
import { checkLimit, checkTextLimit, type Limits } from "../limits.ts";
import { SEALED_TEXT } from "./sealed.ts";

export const PRIORITIES = ["low", "normal", "high", "now"] as const;
export type Priority = (typeof PRIORITIES)[number];

/** A message keeps this many of the addresses that its sender wrote. */
export const ADDRESSES_KEPT = 100;

const WORD = /^[\w.-]{1,64}$/;
const WORD_RULE = 'Use up to 64 letters, digits, ".", "_" and "-".';
/** The most that sealing adds: the signed envelope, and for each name its places there and in the age file. */
const SEAL_BYTES = { envelope: 4096, recipient: 640 };

function refuse(message: string): never {
  throw new FleetError("invalid_argument", message);
}

/** A room's name with its `#`. */
export function readRoom(text: string): string {
  const name = text.replace(/^#/, "");
  return WORD.test(name) ? `#${name}` : refuse(`${quote(text)} is not a room's name. ${WORD_RULE}`);
}

/** All but the body is limited to characters that are safe in any envelope. */
export function readContent(content: MessageContent | undefined, limits: Limits, sealedFor = 0): MessageContent {
  if (!content || [content.text, content.dataJson, content.sealed].filter(({ length }) => length > 0).length !== 1)
    refuse("A message needs either text or data, and not both.");
  const { text, dataJson, sealed, kind, relayedFor } = content;
  const priority = content.priority || "normal";
  checkTextLimit(limits, "messageBytes", text, dataJson);
  checkLimit(limits, "messageBytes", sealed.length - SEAL_BYTES.envelope - sealedFor * SEAL_BYTES.recipient);
  if (dataJson !== "") readJson(dataJson, "The message's data", limits);
  if (kind !== "" && !WORD.test(kind)) refuse(`${quote(kind)} is not a kind. ${WORD_RULE}`);
  if (!PRIORITIES.some((known) => known === priority))
    refuse(`${quote(priority)} is not a priority. The priorities are ${PRIORITIES.join(", ")}.`);
  if (!/^[\w.:@-]{0,128}$/.test(relayedFor))
    refuse('relayed_for takes up to 128 letters, digits, ".", "_", "-", ":" and "@".');
  return { ...content, priority, text: sealed.length > 0 ? SEALED_TEXT : text };
}
