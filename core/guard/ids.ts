import { FleetError, quote } from "../errors.ts";

export type GuardKind = "stop" | "claim" | "rule";

const MADE_ID = /^(stop|claim)-[0-9a-f]{12}$/;
const RULE_NAME = /^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$/;

export const guardIdOf = (kind: "stop" | "claim", hex: string): string => `${kind}-${hex.slice(0, 12)}`;

/** An id says what kind of guard it names. */
export const kindOfId = (id: string): GuardKind => (MADE_ID.exec(id)?.[1] as GuardKind | undefined) ?? "rule";

export function checkRuleName(name: string): void {
  if (RULE_NAME.test(name) && kindOfId(name) === "rule") return;
  const advice = 'Use up to 63 letters, digits, ".", "_" and "-", and not the id of a stop or a claim.';
  throw new FleetError("invalid_argument", `${quote(name)} is not a name for a rule. ${advice}`);
}
