import { create } from "@bufbuild/protobuf";
import { LRUCache } from "lru-cache";
import { checkCapabilities, checkLabels } from "../../../core/declaration.ts";
import { messageOf } from "../../../core/errors.ts";
import {
  failedStatusJson,
  isFailedStatus,
  located,
  type LocatedStatus,
  withLastLocation,
} from "../../../core/fleet/status.ts";
import { compareText } from "../../../core/fleet/order.ts";
import { readJsonObject } from "../../../core/json.ts";
import { labelsFromWire, labelsToJson } from "../../../core/labels.ts";
import { checkLimit, checkTextLimit, type Limits } from "../../../core/limits.ts";
import { encode } from "../../../core/wire.ts";
import { CapabilitiesSchema, type Profile, ProfileSchema } from "../../../proto/gen/fleetcall/store/v1/fleet_pb.ts";
import type { Capability } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import { type Declaration, DeclarationSchema } from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import type { Principal } from "../../access/principal.ts";
import type { PayloadLimit } from "../../bus/payload-limit.ts";

/** A device's record also holds its id, its stops and the like. A status that says why it was refused must fit too. */
const SPARE_BYTES = { besideStatus: 2048, besideProfile: 3072 };

type Sized = Pick<Profile, "capabilities" | "labelsJson" | "identityJson" | "bootId">;

const sizeOf = ({ capabilities, labelsJson, identityJson, bootId }: Sized): number =>
  capabilities.length + Buffer.byteLength(labelsJson) + Buffer.byteLength(identityJson) + Buffer.byteLength(bootId);

const byName = (one: Capability, other: Capability): number => compareText(one.name, other.name);

/** Checks what devices say about themselves. A FleetError tells the device what is wrong. */
export class DeclarationChecker {
  /** A fleet has few kinds of device, so each list of capabilities is checked once. */
  private readonly sound = new LRUCache<string, true>({
    maxSize: 8 * 2 ** 20,
    sizeCalculation: (_, key) => key.length + 64,
  });

  constructor(
    private readonly limits: Limits,
    private readonly payload: PayloadLimit,
  ) {}

  /** A device that knows the limit refuses an update that passes it, where this checker could only send the device away. */
  limitsToTell(): Limits {
    const declarationBytes = this.payload.record - SPARE_BYTES.besideProfile;
    return declarationBytes < this.limits.declarationBytes ? { ...this.limits, declarationBytes } : this.limits;
  }

  /** The labels that the token pins take the place of those that the device declares. */
  profileOf(
    declaration: Declaration | undefined,
    device: Pick<Profile, "bootId" | "ephemeral" | "guestOf" | "needsHolding">,
    { permissions }: Principal,
  ): Profile {
    const { labels, identityJson, functions, events } = declaration ?? create(DeclarationSchema);
    const { limits } = this;
    checkLabels(labels, "the device", limits);
    const labelsJson = labelsToJson(labelsFromWire([...labels, ...permissions.labels]));
    const capabilities = encode(CapabilitiesSchema, { functions: functions.sort(byName), events: events.sort(byName) });
    const bytes = sizeOf({ capabilities, labelsJson, identityJson, bootId: device.bootId });
    checkLimit(limits, "declarationBytes", bytes);
    this.payload.checkRecord("What the device declares", bytes, SPARE_BYTES.besideProfile);
    readJsonObject(identityJson, "The identity", limits);
    const key = Buffer.from(capabilities.buffer, capabilities.byteOffset, capabilities.length).toString("latin1");
    if (!this.sound.get(key)) {
      checkCapabilities({ functions, events }, limits);
      this.sound.set(key, true);
    }
    return create(ProfileSchema, {
      bootId: device.bootId,
      ephemeral: device.ephemeral,
      guestOf: device.guestOf,
      needsHolding: device.needsHolding,
      labelsJson,
      identityJson,
      capabilities,
    });
  }

  /** Never throws: a status that cannot be taken is replaced by the reason, and the device keeps its stream. */
  statusOf(statusJson: string, earlierJson: string | undefined, profile: Profile): LocatedStatus {
    try {
      checkTextLimit(this.limits, "declarationBytes", statusJson);
      const bytes = Buffer.byteLength(statusJson);
      this.payload.checkRecord("The status", bytes, sizeOf(profile) + SPARE_BYTES.besideStatus);
      const status = readJsonObject(statusJson, "The status", this.limits);
      return isFailedStatus(status) ? located(withLastLocation(statusJson, earlierJson)) : located(statusJson, status);
    } catch (error) {
      return located(withLastLocation(failedStatusJson(messageOf(error)), earlierJson));
    }
  }
}
