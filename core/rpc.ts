import type { DescMethod } from "@bufbuild/protobuf";

/** The content types of the Connect protocol with binary messages. */
export const UNARY_TYPE = "application/proto";
export const STREAM_TYPE = "application/connect+proto";

export const pathOf = ({ parent, name }: DescMethod): string => `/${parent.typeName}/${name}`;

/** On the repeat of a call with an idempotency key that may have arrived: how many milliseconds ago it was first sent. */
export const REPEAT_HEADER = "fleetcall-repeat-after-ms";

export const readRepeatHeader = (value: unknown): number | undefined =>
  typeof value === "string" && /^\d{1,15}$/.test(value) ? Number(value) : undefined;

/** The gateway's checks of tokens and readiness would drown all other traces. */
export const isTraced = ({ name }: DescMethod): boolean => name !== "WhoAmI" && name !== "Check";

/** A device's WebSocket names one of these as its subprotocol. */
export const SOCKET_PROTOCOLS = { binary: "fleetcall.v1.proto", json: "fleetcall.v1.json" };
/** A browser cannot set a header, so it offers this, followed by its token in base64url, as another subprotocol. */
export const SOCKET_TOKEN = "fleetcall.token.";
/** Nor can it read a status, so its socket is opened and then closed with this plus the status. */
export const SOCKET_REFUSAL = 4000;

/** Goes with the status 426, for a WebSocket's handshake that has lost its `Upgrade` header. */
export const LOST_UPGRADE =
  "A proxy does not pass WebSockets on. For nginx, add: proxy_http_version 1.1; " +
  'proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection "upgrade";';

/** On an answer that streams. Without it, nginx keeps the answer back until its buffer is full. */
export const UNBUFFERED = ["x-accel-buffering", "no"] as const;
