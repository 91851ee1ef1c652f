import type { DescMethod } from "@bufbuild/protobuf";

/** The content types of the Connect protocol with binary messages. */
export const UNARY_TYPE = "application/proto";
export const STREAM_TYPE = "application/connect+proto";

export const pathOf = ({ parent, name }: DescMethod): string => `/${parent.typeName}/${name}`;

/** The gateway's checks of tokens and readiness would drown all other traces. */
export const isTraced = ({ name }: DescMethod): boolean => name !== "WhoAmI" && name !== "Check";

/** A device's WebSocket names one of these as its subprotocol. */
export const SOCKET_PROTOCOLS = { binary: "fleetcall.v1.proto", json: "fleetcall.v1.json" };
/** A browser cannot set a header, so it offers this, followed by its token in base64url, as another subprotocol. */
export const SOCKET_TOKEN = "fleetcall.token.";
/** Nor can it read a status, so its socket is opened and then closed with this plus the status. */
export const SOCKET_REFUSAL = 4000;
