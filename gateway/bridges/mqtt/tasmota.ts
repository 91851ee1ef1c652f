// Tasmota's own discovery. Each relay becomes a device.
import { z } from "zod";
import { isJsonObject } from "../../../core/json.ts";
import { cleanText, cleanTexts, safeName } from "../kit/names.ts";
import { PARAMS } from "../kit/vocabulary.ts";
import type { Announced, Announcements } from "./announcements.ts";
import { type Field, type Mapping, setFunction } from "./mapped-device.ts";
import type { Message } from "./message.ts";
import { checkTopic } from "./topics.ts";

const OUTPUT = { relay: 1, light: 2 };
/** The option that makes its relays lights. */
const AS_LIGHTS = "30";

const CONFIG = z.object({
  mac: z.string(),
  dn: z.string().nullish(),
  fn: z.array(z.string().nullable()).default([]),
  hn: z.string().default(""),
  md: z.string().nullish(),
  t: z.string(),
  ft: z.string(),
  tp: z.tuple([z.string(), z.string(), z.string()]),
  state: z.tuple([z.string(), z.string()], z.string()),
  onln: z.string(),
  ofln: z.string(),
  rl: z.array(z.number()).max(64),
  so: z.record(z.string(), z.unknown()).default({}),
});

type Config = z.output<typeof CONFIG>;

function mappingOf(config: Config, at: number): Mapping {
  const { mac, dn, fn, hn, md, t, ft, tp, state, onln, ofln, rl, so } = config;
  if (rl[at] !== OUTPUT.relay && rl[at] !== OUTPUT.light) throw new Error("Tasmota's shutters are not supported.");
  const topicOf = (prefix: string, last: string): string => {
    const parts: Record<string, string> = { prefix, topic: t, hostname: hn, id: mac.slice(-6) };
    const base = ft.replace(/%(prefix|topic|hostname|id)%/g, (_, name: string) => parts[name]!);
    return checkTopic(`${base.replace(/\/$/, "")}/${last}`);
  };
  const [commands, answers, telemetry] = tp;
  const isOn = (value: unknown): boolean | undefined =>
    value === state[1] ? true : value === state[0] ? false : undefined;
  // A device with one output leaves its number out.
  const names = at === 0 ? ["POWER1", "POWER"] : [`POWER${at + 1}`];
  const inJson = (message: Message): boolean | undefined => {
    const report = message.jsonOrText();
    return isJsonObject(report) ? isOn(report[names[0]!] ?? report[names.at(-1)!]) : undefined;
  };
  const fields: Field[] = [
    ...[topicOf(answers, "RESULT"), topicOf(answers, "STATE"), topicOf(telemetry, "STATE")].map((topic) => ({
      topic,
      read: inJson,
    })),
    ...names.map((name) => ({
      topic: topicOf(answers, name),
      read: (message: Message) => isOn(message.text()) ?? inJson(message),
    })),
  ].map((source) => ({ ...source, key: "state" }));
  const topic = topicOf(commands, rl.filter(Boolean).length === 1 && at === 0 ? "POWER" : `POWER${at + 1}`);
  const isOnline = (message: Message): boolean | undefined =>
    message.text() === onln ? true : message.text() === ofln ? false : undefined;
  return {
    identity: cleanTexts({ model: md, mac }),
    labels: cleanTexts({
      source: "tasmota",
      name: cleanText(fn[at]) ?? (at === 0 ? dn : `${dn ?? mac} ${at + 1}`),
      category: rl[at] === OUTPUT.light || so[AS_LIGHTS] === 1 ? "light" : "switch",
      device: dn,
    }),
    availability: [{ topic: topicOf(telemetry, "LWT"), read: isOnline }],
    fields,
    functions: {
      set: setFunction([
        { key: "state", schema: PARAMS.state, write: (on) => ({ topic, payload: state[on ? 1 : 0] }) },
      ]),
    },
    // A power command with no payload only asks.
    query: { topic, payload: "" },
  };
}

export function followTasmota(announcements: Announcements): void {
  announcements.follow(["tasmota/discovery/+/config"], (message): Announced[] => {
    const { data, error } = CONFIG.safeParse(message.object());
    if (error) throw new Error(`Its key ${error.issues[0]!.path.join(".")} is missing or not valid.`);
    if (!data.rl.some(Boolean)) throw new Error("It has no relay.");
    return data.rl.flatMap((output, at) =>
      output === 0 ? [] : { id: safeName(`tasmota.${data.mac}.${at + 1}`), map: () => mappingOf(data, at) },
    );
  });
}
