import type { Started } from "../../proto/gen/fleetcall/store/v1/operations_pb.ts";

type Listed = Pick<Started, "deviceIds" | "functions" | "functionOf">;

/** The targets of an operation, each known by its place. Those of one device stand together. */
export class TargetList {
  private firstOfDevice: Map<string, number> | undefined;

  constructor(private readonly listed: Listed) {}

  get size(): number {
    return this.listed.deviceIds.length;
  }

  deviceOf(target: number): string {
    return this.listed.deviceIds[target]!;
  }

  functionOf(target: number): string {
    return this.listed.functions[this.listed.functionOf[target] ?? 0]!;
  }

  find(deviceId: string, functionName: string): number | undefined {
    const { deviceIds } = this.listed;
    if (!this.firstOfDevice) {
      this.firstOfDevice = new Map();
      for (let target = deviceIds.length - 1; target >= 0; target--) this.firstOfDevice.set(deviceIds[target]!, target);
    }
    for (let target = this.firstOfDevice.get(deviceId) ?? this.size; deviceIds[target] === deviceId; target++) {
      if (this.functionOf(target) === functionName) return target;
    }
    return undefined;
  }

  /** The devices of some targets, by function. */
  byFunction(targets: readonly number[]): Map<string, string[]> {
    const groups = new Map<string, string[]>();
    for (const target of targets) {
      const group = groups.get(this.functionOf(target));
      if (group) group.push(this.deviceOf(target));
      else groups.set(this.functionOf(target), [this.deviceOf(target)]);
    }
    return groups;
  }
}
