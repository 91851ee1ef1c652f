// What clients and the control plane must agree on about sealed messages.
import type { PublicKey } from "../../proto/gen/fleetcall/v1/messages_pb.ts";
import { FleetError } from "../errors.ts";

export const SEALED_ID_PREFIX = "msg-sealed-";

/** The text that stands in for a sealed body, also for clients that know nothing of sealing. */
export const SEALED_TEXT = "[sealed message]";

/** A reader tries its key on each recipient's part of an age file, and age's own tools stop at 1,024. */
export const MOST_SEALED_RECIPIENTS = 1000;

const AGE_RECIPIENT = /^age1[02-9ac-hj-np-z]{58}$/;

export const isSealedId = (messageId: string | undefined): boolean => messageId?.startsWith(SEALED_ID_PREFIX) === true;

export const isWellFormedKey = (key: PublicKey | undefined): key is PublicKey =>
  key !== undefined && AGE_RECIPIENT.test(key.ageRecipient) && key.ed25519.length === 32;

export const isSameKey = (one: PublicKey | undefined, other: PublicKey | undefined): boolean =>
  one?.ageRecipient === other?.ageRecipient && one?.ed25519.join() === other?.ed25519.join();

export function haveSameNames(some: readonly string[], others: readonly string[]): boolean {
  const [one, other] = [new Set(some), new Set(others)];
  return one.size === other.size && some.every((name) => other.has(name));
}

export function checkSealedRecipients(count: number): void {
  if (count <= MOST_SEALED_RECIPIENTS) return;
  const limit = `The limit for a sealed message is ${MOST_SEALED_RECIPIENTS} recipients, and this has ${count}.`;
  throw new FleetError("limit_exceeded", `${limit} Nothing was sent.`);
}
