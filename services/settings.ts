import { accessSync, constants } from "node:fs";
import { isIPv6 } from "node:net";
import { resolve } from "node:path";
import { readFingerprint } from "../core/access/secrets.ts";
import { parseDuration } from "../core/duration.ts";
import { parseSize } from "../core/size.ts";
import { FleetError, messageOf, quote } from "../core/errors.ts";
import { FIRST_RETENTION } from "./store/retention.ts";
import { type LimitName, LIMITS, type Limits } from "../core/limits.ts";

interface Setting<Value> {
  help: string;
  /** The default, as a user would write it. */
  fallback?: string;
  /** Its flag takes no value. */
  isSwitch?: boolean;
  read(text: string): Value;
}

const text = (value: string): string => value;

const whole =
  (least: number, most = Number.MAX_SAFE_INTEGER) =>
  (value: string): number => {
    if (/^\d+$/.test(value) && Number(value) >= least && Number(value) <= most) return Number(value);
    throw new Error(`${quote(value)} is not a whole number from ${least} to ${most}.`);
  };

const durationFrom =
  (leastMs: number) =>
  (value: string): number => {
    const durationMs = parseDuration(value);
    if (durationMs >= leastMs) return durationMs;
    throw new Error(`It must be at least ${leastMs}ms.`);
  };

const sizeFrom =
  (least: string) =>
  (value: string): number => {
    const bytes = parseSize(value);
    if (bytes >= parseSize(least)) return bytes;
    throw new Error(`It must be at least ${least}.`);
  };

/** The store remembers these, so a process that is not given one leaves it as it is. */
const retention = (what: string, atFirst: string): Setting<number> => ({
  help: `How long ${what}. Left out, as the store has it: at first ${atFirst}.`,
  read: durationFrom(1000),
});

const oneOf =
  <Choice extends string>(...choices: Choice[]) =>
  (value: string): Choice => {
    if (choices.includes(value as Choice)) return value as Choice;
    throw new Error(`${quote(value)} is not one of ${choices.join(", ")}.`);
  };

/** The value is left out of the error, since a URL can hold a password. */
const url =
  (...schemes: string[]) =>
  (value: string): string => {
    if (URL.canParse(value) && schemes.some((scheme) => value.startsWith(`${scheme}://`))) return value;
    throw new Error(`It must be a URL that starts with ${schemes.map((scheme) => `${scheme}://`).join(" or ")}.`);
  };

const listOf =
  (read: (value: string) => string) =>
  (value: string): string[] =>
    value.split(",").map((item) => read(item.trim()));

function readableFile(value: string): string {
  accessSync(value, constants.R_OK);
  return resolve(value);
}

const yesOrNo = (value: string): boolean => ["true", "1"].includes(oneOf("true", "false", "1", "0")(value));

function hostName(value: string): string {
  if (/^([\w.-]+|\[[\da-f:]+\])$/i.test(value)) return value.toLowerCase();
  throw new Error("Give names alone, such as fleet.example.com, with no scheme, port or wildcard.");
}

/** It becomes one token of a subject. */
function domainName(value: string): string {
  if (/^[^\s.*>]+$/.test(value)) return value;
  throw new Error("Give the domain's name alone, such as hub, with no dot, space or wildcard.");
}

function origin(value: string): string {
  const { origin, href } = new URL(url("http", "https")(value));
  if (href === `${origin}/` && !origin.includes("*")) return origin;
  throw new Error("Give a scheme, a host and a port at most, such as https://fleet.example.com.");
}

/** An origin, and perhaps a path. It has no final slash. */
function baseUrl(value: string): string {
  const { origin, pathname, href } = new URL(url("http", "https")(value));
  if (href === origin + pathname && !origin.includes("*")) return href.replace(/\/$/, "");
  throw new Error("Give a scheme, a host, a port and a path at most, such as https://example.com/fleet.");
}

const SERVICE_SETTINGS = {
  host: { help: "The address to listen on. :: is every address, IPv4 and IPv6.", fallback: "127.0.0.1", read: text },
  advertiseHost: {
    help: "The address or name at which dispatchers reach this registry. Left out, one of those that it listens on.",
    read: (value: string): string => (isIPv6(value) ? value : hostName(value)),
  },
  port: { help: "The port to listen on; 0 picks a free one. Each role has its own default.", read: whole(0, 65_535) },
  monitorPort: { help: "A port for /metrics, /healthz and /readyz, with no token or TLS.", read: whole(1, 65_535) },
  tlsCert: {
    help: "A PEM file with the certificate to serve TLS with. It is read again for new connections.",
    read: readableFile,
  },
  tlsKey: { help: "A PEM file with that certificate's private key.", read: readableFile },
  tlsCa: {
    help: "A PEM file with the authority of the other processes' certificates. Left out, they must have this one's.",
    read: readableFile,
  },
  tlsClientCa: {
    help: "A PEM file with an authority. Every client must show a certificate from it, besides its token.",
    read: readableFile,
  },
  insecure: {
    help: "Allows cleartext beyond loopback, from clients and to NATS.",
    fallback: "false",
    isSwitch: true,
    read: yesOrNo,
  },
  authTimeout: {
    help: "How long a connection may stay open before it has shown a valid token.",
    fallback: "10s",
    read: durationFrom(100),
  },
  publicUrl: { help: "Where others reach the dispatchers. Invites hold it.", read: url("http", "https") },
  publicGatewayUrl: {
    help: "Where browsers reach the gateway. Invite links start with it, and the gateway answers to it.",
    read: baseUrl,
  },
  publicFingerprint: {
    help: "The certificate that new tokens and invites are pinned to, or none. Left out, this one's if it is self-signed.",
    read: (value: string): string => (value === "none" ? value : readFingerprint(value)),
  },
  natsUrl: {
    help: "The NATS servers, separated by commas. tls:// demands TLS. The first may hold a user and password, or a token.",
    fallback: "nats://127.0.0.1:7473",
    read: listOf(url("nats", "tls")),
  },
  natsUser: { help: "The user for NATS.", read: text },
  natsPassword: { help: "That user's password.", read: text },
  natsCreds: { help: "A NATS credentials file, in place of a user and password.", read: readableFile },
  natsNkey: {
    help: "A file with the seed of a NATS user's nkey, in place of a user and password.",
    read: readableFile,
  },
  natsCa: { help: "A PEM file with the authority of the NATS servers' certificates.", read: readableFile },
  natsCert: { help: "A PEM file with a client certificate for NATS.", read: readableFile },
  natsKey: { help: "A PEM file with that certificate's private key.", read: readableFile },
  natsTlsFirst: {
    help: "Starts TLS before NATS has spoken, for servers with handshake_first.",
    fallback: "false",
    isSwitch: true,
    read: yesOrNo,
  },
  natsDomain: {
    help: "The JetStream domain that holds the data, if it is not that of the server in the URL.",
    read: domainName,
  },
  natsMaxPayload: {
    help: "With leaf nodes, the least max_payload of the leaves and their hub, such as 1MB. Left out, 64KB is assumed there.",
    read: sizeFrom("16KB"),
  },
  natsFolder: {
    help: "The data folder of a NATS server on this machine. Writes are refused before its disk is full.",
    read: text,
  },
  diskReserve: {
    help: "How many megabytes must stay free on the disk of that folder.",
    fallback: "100",
    read: whole(1),
  },
  adminToken: { help: "The first admin's token.", read: text },
  previousAdminToken: {
    help: "The first admin's token that running services still have, to change it without stopping them all.",
    read: text,
  },
  replicas: { help: "How many NATS nodes keep each stream. It is never lowered.", fallback: "1", read: whole(1, 5) },
  registryUrl: {
    help: "Where a dispatcher finds the registry. Left out, registries announce themselves over NATS.",
    read: url("http", "https"),
  },
  dispatcherUrl: {
    help: "Where the gateway finds the dispatchers, separated by commas.",
    fallback: "http://127.0.0.1:7470",
    read: listOf(origin),
  },
  allowedHosts: {
    help: "The names that the gateway answers to besides loopback and its own address, separated by commas.",
    read: listOf(hostName),
  },
  allowedOrigins: {
    help: "The origins of other sites whose pages may use the gateway, separated by commas.",
    read: listOf(origin),
  },
  oauth: {
    help: "Whether MCP hosts can sign in to the gateway: on, off, or no-fetch for a gateway that cannot reach the internet.",
    fallback: "on",
    read: oneOf("on", "no-fetch", "off"),
  },
  logLevel: {
    help: "The least level that is logged.",
    fallback: "info",
    read: oneOf("trace", "debug", "info", "warn", "error", "silent"),
  },
  heartbeat: {
    help: "How often devices send a heartbeat. One that is silent for 2.4 times this is offline.",
    fallback: "5s",
    read: durationFrom(50),
  },
  drainTime: {
    help: "How long a stopping process may take to finish its calls, and a dispatcher to move its devices.",
    fallback: "20s",
    read: durationFrom(0),
  },
  connectionAge: {
    help: "Roughly how long a connection lasts before it is asked to move, so that new replicas get their share.",
    read: durationFrom(1000),
  },
  keepOperations: retention("operations and outcomes are kept", FIRST_RETENTION.keepOperations),
  keepEvents: retention("events are kept", FIRST_RETENTION.keepEvents),
  keepAudit: retention("audit records and ended tokens are kept", FIRST_RETENTION.keepAudit),
  keepMessages: retention("messages are kept, read or not", FIRST_RETENTION.keepMessages),
  keepOffline: retention("an offline device with no unread mail is remembered", FIRST_RETENTION.keepOffline),
  storeSize: {
    help: "How much may be stored, such as 20GB. Left out, as the store has it: at first 32GB, or less if NATS has less.",
    read: sizeFrom("1MB"),
  },
} satisfies Record<string, Setting<unknown>>;

type Table = typeof SERVICE_SETTINGS;

/** What `fleetcall serve` runs with. Durations are in milliseconds. */
export type Settings = {
  readonly [Name in keyof Table]:
    ReturnType<Table[Name]["read"]> | (Table[Name] extends { fallback: string } ? never : undefined);
} & { readonly limits: Limits };

const LIMIT_NAMES = Object.keys(LIMITS) as LimitName[];
const settingOf = (limit: LimitName): string => `max${limit[0]!.toUpperCase()}${limit.slice(1)}`;

const LIMIT_SETTINGS = LIMIT_NAMES.map((limit): [string, Setting<number>] => {
  const { what, unit, value } = LIMITS[limit];
  return [settingOf(limit), { help: `The limit for ${what}, in ${unit}.`, fallback: String(value), read: whole(1) }];
});

/** Every setting, with the flag and the variable that set it. */
export const SETTINGS = [...Object.entries<Setting<unknown>>(SERVICE_SETTINGS), ...LIMIT_SETTINGS].map(
  ([name, setting]) => {
    const words = name.split(/(?=[A-Z])/);
    const variable = `FLEETCALL_${words.join("_").toUpperCase()}`;
    return { name, flag: `--${words.join("-").toLowerCase()}`, variable, ...setting };
  },
);

type Texts = Readonly<Record<string, string | undefined>>;

/** A flag outranks a variable, and an empty variable counts as unset. `flags` are keyed by the setting's name. */
export function readSettings(flags: Texts, environment: Texts): Settings {
  const values: Record<string, unknown> = {};
  for (const setting of SETTINGS) {
    const given = flags[setting.name] ?? (environment[setting.variable] || setting.fallback);
    try {
      values[setting.name] = given === undefined ? undefined : setting.read(given);
    } catch (cause) {
      const source = flags[setting.name] === undefined ? setting.variable : setting.flag;
      throw new FleetError("invalid_argument", `${source} is not valid. ${messageOf(cause)}`);
    }
  }
  const limits = Object.fromEntries(LIMIT_NAMES.map((limit) => [limit, values[settingOf(limit)]]));
  return { ...values, limits } as Settings;
}
