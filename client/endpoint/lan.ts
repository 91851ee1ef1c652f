// Announcing and finding control planes by mDNS. Anyone can announce anything, so only a certificate proves who answers.
import { randomBytes } from "node:crypto";
import type { EventEmitter } from "node:events";
import { isIPv4 } from "node:net";
import { hostname, networkInterfaces } from "node:os";
import type { Bonjour, Service } from "bonjour-service";
import { every, pause, systemClock, within } from "../../core/clock.ts";

export interface Announced {
  name: string;
  url: string;
  /** `null` for one without TLS. */
  fingerprint: string | null;
}

const TYPE = "fleetcall";
const ASK_MS = 500;
const GOODBYE_MS = 1000;
const MOST_FOUND = 64;
const VIRTUAL = /^(docker|br-|virbr|veth|vmnet|utun|tun)/;

/** This machine's IPv4 addresses, those of real networks first. */
export function ownAddresses(): string[] {
  return Object.entries(networkInterfaces())
    .sort(([one], [other]) => Number(VIRTUAL.test(one)) - Number(VIRTUAL.test(other)))
    .flatMap(([, addresses = []]) => addresses.filter(({ internal, family }) => !internal && family === "IPv4"))
    .map(({ address }) => address);
}

/** One for each network, since a socket sends multicast on only one. */
async function responders(onError: (error: Error) => void): Promise<Bonjour[]> {
  const { Bonjour } = await import("bonjour-service");
  return ownAddresses().map((address) => {
    const responder = new Bonjour({ interface: address, bind: "0.0.0.0" } as object, onError);
    (responder as unknown as { server: { mdns: EventEmitter } }).server.mdns.on("error", onError);
    return responder;
  });
}

/** Announces on the networks that this machine has now. Gives a function that withdraws the announcement. */
export async function announce(
  port: number,
  fingerprint: string | undefined,
  onError: (error: Error) => void,
): Promise<() => Promise<unknown>> {
  const service = {
    name: `${hostname().split(".")[0]!.slice(0, 40)}-${port}`,
    // The machine's own name belongs to its system's responder. macOS renames the machine if another answers for it.
    host: `${TYPE}-${randomBytes(6).toString("hex")}.local`,
    type: TYPE,
    port,
    probe: false,
    disableIPv6: true,
  };
  const all = await responders(onError);
  for (const responder of all) responder.publish({ ...service, txt: { fingerprint: fingerprint ?? "none" } });
  return async () => {
    // A goodbye cannot leave by a network that has gone.
    const goodbyes = all.map((each) => new Promise((done) => each.unpublishAll(done)));
    await within(systemClock, GOODBYE_MS, Promise.all(goodbyes));
    return Promise.all(all.map((each) => new Promise((done) => each.destroy(done))));
  };
}

function announcedIn({ name, port, txt, referer }: Service): Announced | undefined {
  const given = String((txt as Record<string, unknown> | undefined)?.fingerprint);
  const fingerprint = /^[0-9a-f]{64}$/.test(given) ? given : null;
  // The sender's address is the one that is known to be on this network.
  if (!referer || !isIPv4(referer.address) || !(port > 0)) return undefined;
  return { name, url: `${fingerprint ? "https" : "http"}://${referer.address}:${port}`, fingerprint };
}

/** What is announced within a time. With `wanted`, only those, and it ends soon after the first. */
export async function scan(timeoutMs: number, wanted?: string): Promise<Announced[]> {
  const found = new Map<string, Announced>();
  const enough = new AbortController();
  const all = await responders(() => {});
  const browsers = all.map((responder) => responder.find({ type: TYPE }));
  const hear = (service: Service): void => {
    const announced = announcedIn(service);
    if (!announced || found.size >= MOST_FOUND || (wanted && announced.fingerprint !== wanted)) return;
    found.set(announced.url, announced);
    // A moment more, so that an impostor who answers first does not hide the real one.
    if (wanted && found.size === 1) systemClock.after(ASK_MS / 2, () => enough.abort());
  };
  for (const browser of browsers) browser.on("up", hear).on("srv-update", hear);
  const stopAsking = every(systemClock, ASK_MS, () => browsers.forEach((browser) => browser.update()));
  await pause(systemClock, timeoutMs, enough.signal);
  stopAsking();
  for (const responder of all) responder.destroy();
  return [...found.values()];
}

const SEARCH_MS = 3000;
const searches = new Map<string, { urls: string[]; freshUntilMs: number; running?: Promise<void> }>();

/** Where the certificate with this fingerprint was last announced. */
export const foundOnLan = (fingerprint: string): string[] => searches.get(fingerprint)?.urls ?? [];

/** Looks again, unless that has just been done. All the devices of a process share one search. */
export function searchLan(fingerprint: string): Promise<void> | undefined {
  const search = searches.get(fingerprint) ?? { urls: [], freshUntilMs: -Infinity };
  searches.set(fingerprint, search);
  if (systemClock.monotonic() < search.freshUntilMs) return undefined;
  return (search.running ??= scan(SEARCH_MS, fingerprint)
    .catch(() => [])
    .then((found) => {
      if (found.length > 0) search.urls = found.map(({ url }) => url);
      search.freshUntilMs = systemClock.monotonic() + SEARCH_MS;
      search.running = undefined;
    }));
}
