import { effectiveLabels } from "../core/device.ts";
import { messageOf } from "../core/errors.ts";
import { type JsonObject, parseExactJson } from "../core/json.ts";
import type { PredicateInput } from "../core/predicate/scope.ts";
import type { DeviceDefinition } from "./definition.ts";
import type { Uplink } from "./link/uplink.ts";
import type { Report } from "./options.ts";
import type { Profile } from "./profile.ts";
import { checkSendable, objectJsonOf } from "./user-values.ts";

/** Reads a device's status, and tells the control plane when it has changed. */
export class Status {
  /** The last status that could be read. */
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

  /** Throws if the status cannot be read. */
  read(): void {
    if (this.frozen) return;
    const { status = {} } = this.definition;
    const json = objectJsonOf(typeof status === "function" ? (status as () => unknown)() : status, "The status");
    if (json === this.json) return;
    checkSendable(json, "declarationBytes", this.uplink.limits);
    this.json = json;
    this.view = undefined;
  }

  /** Reads the status and sends it if it is news. A failure is reported once, not every second. */
  sample(): void {
    try {
      this.read();
      this.lastFailure = undefined;
    } catch (error) {
      if (messageOf(error) !== this.lastFailure) this.report(error, "status");
      this.lastFailure = messageOf(error);
    }
    if (!this.uplink.online || this.json === this.sentJson) return;
    this.sentJson = this.json;
    this.uplink.send({ case: "status", value: { statusJson: this.json } });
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

  /** The device as `where` sees it now. Throws if the status cannot be read. */
  live(): PredicateInput["device"] {
    this.read();
    const { id, labels, identityJson } = this.profile;
    if (this.view && this.viewedLabels === labels) return this.view;
    this.viewedLabels = labels;
    const identity = parseExactJson(identityJson) as JsonObject;
    const status = parseExactJson(this.json) as JsonObject;
    return (this.view = { id, identity, status, labels: effectiveLabels(labels, identity, status) });
  }
}
