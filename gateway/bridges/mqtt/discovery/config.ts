// One entity's discovery message, with its abbreviations and its base topic written out.
import { isJsonObject, type JsonObject, type JsonValue } from "../../../../core/json.ts";
import { NotRun } from "../../../../edge-agent/calls/relayed.ts";
import type { Publication } from "../broker.ts";
import type { Source } from "../mapped-device.ts";
import type { Message } from "../message.ts";
import { checkFilter, checkTopic } from "../topics.ts";
import { parseTemplate, render, type Template } from "./template.ts";

/** Most short keys are made of these words: `bri_cmd_t` is `brightness_command_topic`. */
const WORDS = new Map(
  Object.entries({
    attr: "attributes",
    avail: "available",
    avty: "availability",
    bri: "brightness",
    cat: "category",
    cla: "class",
    clr: "color",
    cls: "close",
    clsd: "closed",
    cmd: "command",
    dev: "device",
    ent: "entity",
    evt: "event",
    exp: "expire",
    aft: "after",
    fx: "effect",
    jam: "jammed",
    meas: "measurement",
    mirs: "mireds",
    pct: "percentage",
    pl: "payload",
    pos: "position",
    pr: "preset",
    prs: "press",
    rng: "range",
    scl: "scale",
    spd: "speed",
    stat: "state",
    t: "topic",
    tpl: "template",
    typ: "types",
    uniq: "unique",
    unlk: "unlock",
    val: "value",
  }),
);

/** The short keys that are not. */
const KEYS = new Map(
  Object.entries({
    cmps: "components",
    o: "origin",
    ops: "options",
    p: "platform",
    cod_form: "code_format",
    clr_temp_k: "color_temp_kelvin",
    sup_clrm: "supported_color_modes",
    ids: "identifiers",
    mf: "manufacturer",
    mdl: "model",
    sa: "suggested_area",
    sn: "serial_number",
  }),
);

const longKey = (key: string): string => KEYS.get(key) ?? key.replace(/[^_]+/g, (word) => WORDS.get(word) ?? word);

export function withLongKeys(given: JsonValue | undefined): JsonObject {
  return Object.fromEntries(
    Object.entries(isJsonObject(given) ? given : {}).map(([key, value]) => [longKey(key), value]),
  );
}

function jsonIn(message: Message): JsonValue | undefined {
  const value = message.jsonOrText();
  return value === message.text() ? undefined : value;
}

/** Reads the keys of a configuration. Each method throws for a value that cannot be used. */
export class Config {
  constructor(readonly keys: JsonObject) {}

  has(key: string): boolean {
    return (this.keys[key] ?? "") !== "";
  }

  /** A payload may be written as a number or a boolean. */
  text(key: string, usual: string): string {
    return render(this.keys[key] ?? usual);
  }

  number(key: string, usual: number): number {
    const number = Number(this.keys[key] ?? usual);
    if (Number.isFinite(number)) return number;
    throw new Error(`Its ${key} is not a number.`);
  }

  list(key: string): string[] {
    const list = this.keys[key];
    return Array.isArray(list) ? list.map(render) : [];
  }

  /** A part of the configuration that has its own keys, such as `device`. */
  within(part: JsonValue | undefined): Config {
    return new Config({ "~": this.keys["~"] ?? null, ...withLongKeys(part) });
  }

  /** The messages of a topic, through the first of the templates that is given, and then through `convert`. */
  source<Value>(
    topicKey: string,
    templateKeys: readonly string[],
    convert: (value: JsonValue) => Value | undefined,
  ): Source<Value>[] {
    if (!this.has(topicKey)) return [];
    const template = this.template(templateKeys.find((key) => this.has(key)));
    const read = (message: Message): Value | undefined => {
      const value = template({ value: () => message.text().trim(), json: () => jsonIn(message) });
      return value === undefined || value === "" ? undefined : convert(value);
    };
    return [{ topic: checkFilter(this.topic(topicKey)), read }];
  }

  /** Makes the messages for a command topic, through its template if it has one. */
  writer(topicKey: string, templateKey?: string): (value: JsonValue) => Publication {
    const [topic, template] = [checkTopic(this.topic(topicKey)), this.template(templateKey)];
    return (value) => {
      const payload = template({ value: () => value, json: () => undefined });
      if (payload === undefined)
        throw new NotRun("invalid_params", `The device's ${templateKey} cannot take this value.`);
      return { topic, payload: render(payload) };
    };
  }

  topic(key: string): string {
    const [topic, base] = [this.keys[key], this.keys["~"]];
    if (typeof topic !== "string" || topic === "") throw new Error(`It has no ${key}.`);
    return typeof base === "string" ? topic.replace(/^~|~$/g, () => base) : topic;
  }

  private template(key: string | undefined): Template {
    return key !== undefined && this.has(key) ? parseTemplate(this.text(key, "")) : (input) => input.value();
  }
}
