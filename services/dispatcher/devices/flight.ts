import { create } from "@bufbuild/protobuf";
import { type Refusal, refusalFor } from "../../../core/admission.ts";
import type { FleetDevice, Labels } from "../../../core/device.ts";
import { messageOf } from "../../../core/errors.ts";
import type { Guard } from "../../../core/guard/guard-set.ts";
import { labelsToJson } from "../../../core/labels.ts";
import { type Limits, NO_LIMITS } from "../../../core/limits.ts";
import type { Condition } from "../../../core/predicate/condition.ts";
import { compilePredicate } from "../../../core/predicate/predicate.ts";
import type { Delivery } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { type Call, RuleChecksSchema } from "../../../proto/gen/fleetcall/v1/device_pb.ts";
import { readCondition } from "../../requests.ts";
import { Outgoing } from "./link.ts";

/** A call on its way, apart from the devices that it is for. */
export type Parcel = Pick<Delivery, "tenant" | "handover" | "hops" | "bootId" | "held" | "admission"> & {
  readonly call: Call;
};

export interface Skills {
  readonly evaluatesWhere: boolean;
  readonly holdsCalls: boolean;
}

/** One call as this dispatcher writes it to its devices: what they all share, made once. */
export class Flight {
  private readonly frames: (Outgoing | undefined)[] = [];
  private condition: Condition | undefined;
  private variants: Map<string, Flight> | undefined;

  constructor(
    readonly parcel: Parcel,
    readonly sentAtMs: number,
    /** The steady time less the wall time, which is all that a thin device may know. */
    private readonly skewMs: number,
    /** What these devices are sent in place of the call's own fields. */
    private readonly changes?: Partial<Call>,
  ) {}

  /** Evaluates `where` for a thin device, from its last status. */
  judgeWhere(device: FleetDevice, limits: Limits): Refusal | undefined {
    const { where, bindingsJson } = this.parcel.call;
    try {
      this.condition ??= readCondition({ where, bindingsJson }, limits)!;
      return refusalFor(this.condition.test(device));
    } catch (error) {
      return refusalFor({ matched: false, error: messageOf(error) });
    }
  }

  /** The same call, with the rules that its device is to check again after its own validation. */
  checkedBy(rules: readonly Guard[]): Flight {
    if (rules.length === 0) return this;
    return this.variant(`rules ${rules.map(({ id }) => id).join()}`, () => {
      const checks = rules.map((rule) => ({
        when: rule.stored.when,
        message: rule.describe("denies the params that the handler would get"),
      }));
      return { rules: create(RuleChecksSchema, { targets: this.parcel.admission?.targets ?? 1, checks }) };
    });
  }

  /** The same call, with the labels that its device does not know it has. */
  withLabels(labels: Labels): Flight {
    const labelsJson = labelsToJson(labels);
    return this.variant(`labels ${labelsJson}`, () => ({ labelsJson }));
  }

  /** The same call, once the dispatcher has evaluated its `where`. */
  withoutWhere(): Flight {
    return this.variant("judged", () => ({ where: "", bindingsJson: "" }));
  }

  /** Whether `where` could read one of these labels. */
  whereReads(labels: Labels): boolean {
    if (this.parcel.call.where === "") return false;
    const { names } = compilePredicate(this.parcel.call.where, NO_LIMITS);
    return names.has("labels") || [...labels.keys()].some((key) => names.has(key));
  }

  /** The call without the parts that the dispatcher has seen to for a thin device. */
  frameFor({ evaluatesWhere, holdsCalls }: Skills): Outgoing {
    return (this.frames[Number(evaluatesWhere) + 2 * Number(holdsCalls)] ??= new Outgoing({
      case: "call",
      value: {
        ...this.parcel.call,
        ...this.changes,
        ...(!evaluatesWhere && { where: "", bindingsJson: "" }),
        ...(!holdsCalls && {
          fireAtMs: undefined,
          lateToleranceMs: undefined,
          deadlineMs: this.parcel.call.deadlineMs - this.skewMs,
        }),
      },
    }));
  }

  private variant(key: string, changes: () => Partial<Call>): Flight {
    let flight = this.variants?.get(key);
    if (!flight) {
      flight = new Flight(this.parcel, this.sentAtMs, this.skewMs, { ...this.changes, ...changes() });
      (this.variants ??= new Map()).set(key, flight);
    }
    return flight;
  }
}
