import { effectiveLabels } from "../core/device.ts";
import { messageOf } from "../core/errors.ts";
import { failedStatusJson, withLastLocation } from "../core/fleet/status.ts";
import { type JsonObject, parseExactJson, stringifyJson } from "../core/json.ts";
import { labelsFromJson } from "../core/labels.ts";
import type { PredicateInput } from "../core/predicate/scope.ts";
import type { DeviceDefinition } from "./definition.ts";
import type { Uplink } from "./link/uplink.ts";
import type { Report } from "./options.ts";
import type { Profile } from "./profile.ts";
import { isThenable } from "./shared.ts";
import { checkSendable, objectJsonOf } from "./user-values.ts";

/** JSON writes NaN and the infinities as null. The other values are fresh, so they stay, beside a note. */
function withNumbersNoted(status: unknown, json: string): string {
  if (!json.includes("null")) return json;
  let problem: string | undefined;
  JSON.stringify(status, (key, value: unknown) => {
    if (typeof value === "number" && !Number.isFinite(value)) problem ??= `"${key}" is ${value}, and is shown as null.`;
    return typeof value === "bigint" ? 0 : value;
  });
  return problem ? stringifyJson({ status_error: problem, ...(parseExactJson(json) as JsonObject) }) : json;
}

/** Reads a device's status, and tells the control plane when it has changed. */
export class Status {
  /** The last status that was read, or why it could not be. */
  json = "{}";
  private sentJson: string | undefined;
  private view: PredicateInput["device"] | undefined;
  private viewedLabels: Profile["labels"] | undefined;
  private frozen = false;
  private lastFailure: string | undefined;

  constructor(
    private readonly definition: Pick<DeviceDefinition, "status">,
    private readonly profile: Profile,
    private readonly uplink: Uplink,
    private readonly report: Report,
  ) {}

  /** Reads the first status. Throws only for a mistake in the definition: a promise, or something that is no object. */
  begin(): void {
    this.read((status) => {
      if (isThenable(status) || typeof status !== "object" || status === null || Array.isArray(status))
        objectJsonOf(status, "The status");
    });
  }

  /** Reads the status and sends it if it is news. */
  sample(): void {
    this.read();
    if (!this.uplink.online || this.json === this.sentJson) return;
    this.sentJson = this.json;
    this.uplink.send({ case: "status", value: { statusJson: this.json } }, { key: "the status" });
  }

  /** Starts over on a new stream, whose `hello` carried `statusJson`. */
  resume(statusJson: string): void {
    this.sentJson = statusJson;
    this.sample();
  }

  /** Reads no more, as the hardware is about to be closed. */
  freeze(): void {
    this.frozen = true;
  }

  /** The device as `where` sees it now, with the labels that the control plane has given it. */
  live(givenLabelsJson: string): PredicateInput["device"] {
    const own = this.ownView();
    if (givenLabelsJson === "") return own;
    return { ...own, labels: new Map([...own.labels, ...labelsFromJson(givenLabelsJson)]) };
  }

  private ownView(): PredicateInput["device"] {
    this.read();
    const { id, labels, identityJson } = this.profile;
    if (this.view && this.viewedLabels === labels) return this.view;
    this.viewedLabels = labels;
    const identity = parseExactJson(identityJson) as JsonObject;
    const status = parseExactJson(this.json) as JsonObject;
    return (this.view = { id, identity, status, labels: effectiveLabels(labels, identity, status) });
  }

  private read(check?: (status: unknown) => void): void {
    if (this.frozen) return;
    let { status = {} }: { status?: unknown } = this.definition;
    try {
      if (typeof status === "function") status = (status as () => unknown)();
    } catch (error) {
      return this.fail(error);
    }
    check?.(status);
    try {
      const json = withNumbersNoted(status, objectJsonOf(status, "The status"));
      if (json !== this.json) checkSendable(json, "declarationBytes", this.uplink.limits);
      this.lastFailure = undefined;
      this.take(json);
    } catch (error) {
      this.fail(error);
    }
  }

  /** Old values must not pass for present ones. A failure is reported once, not every second. */
  private fail(error: unknown): void {
    const message = messageOf(error);
    if (message !== this.lastFailure) this.report(error, "status");
    this.lastFailure = message;
    this.take(failedStatusJson(message));
  }

  private take(read: string): void {
    const json = read === this.json ? read : withLastLocation(read, this.json);
    if (json !== this.json) this.view = undefined;
    this.json = json;
  }
}
