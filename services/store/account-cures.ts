import { ACCOUNT_PAGE } from "../bus/permissions.ts";

const REPLICAS = "Lower FLEETCALL_REPLICAS, or give NATS as many servers with JetStream.";

export const JETSTREAM_OFF = { code: 10039, cure: `Turn JetStream on for the account, as ${ACCOUNT_PAGE} shows.` };

/** By error code: what mends a refusal by JetStream that trying again does not. */
export const ACCOUNT_CURES: Readonly<Record<number, string>> = {
  10005: REPLICAS,
  10027: `Raise the account's max_streams to the number in ${ACCOUNT_PAGE}.`,
  [JETSTREAM_OFF.code]: JETSTREAM_OFF.cure,
  10074: REPLICAS,
  10120: "Give the account a tier for FLEETCALL_REPLICAS.",
  10122: "Raise the account's disk_max_stream_bytes, or set another FLEETCALL_STORE_SIZE.",
};
