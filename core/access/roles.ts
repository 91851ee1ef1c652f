export const ROLES = ["viewer", "agent", "operator", "admin", "device"] as const;
export type RoleName = (typeof ROLES)[number];

const READER = ["identify", "discover", "subscribe", "read_operations"] as const;
const VIEWER = [...READER, "authorize_clients"] as const;
const AGENT = [...VIEWER, "call", "cancel", "attach", "inbox", "message", "state", "schedule", "claim"] as const;
const OPERATOR = [...AGENT, "cancel_any", "forget", "label", "audit", "release_any", "approve"] as const;
const ADMIN = [...OPERATOR, "attach_any", "any_inbox", "manage_tokens", "trim_storage", "manage_rules"] as const;
const DEVICE = ["identify", "attach", "inbox"] as const;
/** What `allow` adds to a device, as far as its selectors reach. */
const GRANTED_DEVICE = [...DEVICE, ...READER, "call", "cancel", "message"] as const;

/** Something that a token may do. `join` belongs to invites alone, and `exchange` to OAuth's grants. */
export type Right = (typeof ADMIN)[number] | "join" | "exchange";

const RIGHTS = new Map<string, ReadonlySet<Right>>([
  ["viewer", new Set(VIEWER)],
  ["agent", new Set(AGENT)],
  ["operator", new Set(OPERATOR)],
  ["admin", new Set(ADMIN)],
  ["device", new Set(DEVICE)],
  ["device, narrowed", new Set(GRANTED_DEVICE)],
  ["invite", new Set(["join"] as const)],
  ["grant", new Set(["exchange"] as const)],
]);

/** A role that this release does not know has none. */
export function rightsOf(role: string, narrowed: boolean): ReadonlySet<Right> {
  return RIGHTS.get(role === "device" && narrowed ? "device, narrowed" : role) ?? new Set();
}
