import type { MessageInitShape } from "@bufbuild/protobuf";
import { type Effect, effectOf, type Labels } from "../core/device.ts";
import { quote } from "../core/errors.ts";
import { labelsToWire } from "../core/labels.ts";
import type { CapabilitySchema } from "../proto/gen/fleetcall/v1/common_pb.ts";
import type { DeclarationSchema } from "../proto/gen/fleetcall/v1/device_pb.ts";
import { checkDefinition } from "./check-definition.ts";
import type { DeviceDefinition, EventDefinition, RpcDefinition } from "./definition.ts";
import type { Validator } from "./schema/types.ts";
import { validatorFor } from "./schema/validator.ts";
import { objectJsonOf } from "./user-values.ts";

interface Member<Definition> {
  readonly definition: Definition;
  readonly validator: Validator;
  readonly effect: Effect;
}

type Members<Definition> = ReadonlyMap<string, Member<Definition>>;

export const FAILSAFE_EVENT = "failsafe_triggered";
const FAILSAFE_EVENTS = {
  [FAILSAFE_EVENT]: { description: "It lost the control plane for too long, and stopped itself." },
};

/** What a device declares, checked and with its schemas ready. */
export interface Profile {
  readonly id: string;
  readonly labels: Labels;
  readonly identityJson: string;
  readonly functions: Members<RpcDefinition>;
  readonly events: Members<EventDefinition>;
}

/** A function that the device does not have counts as one that acts. */
export const effectOfMember = ({ functions }: Profile, name: string): Effect => functions.get(name)?.effect ?? "acts";

async function ready<Definition extends Pick<RpcDefinition, "labels">>(
  definitions: Readonly<Record<string, Definition>> | undefined,
  validatorOf: (definition: Definition, name: string) => Promise<Validator>,
): Promise<Members<Definition>> {
  const members = new Map<string, Member<Definition>>();
  for (const [name, definition] of Object.entries(definitions ?? {})) {
    const effect = effectOf({ name, labels: new Map(Object.entries(definition.labels ?? {})) });
    members.set(name, { definition, effect, validator: await validatorOf(definition, name) });
  }
  return members;
}

/** Rejects with a `FleetError` that says what is wrong with the definition. */
export async function profileOf(definition: DeviceDefinition): Promise<Profile> {
  checkDefinition(definition);
  const { id, labels = {}, identity = {}, functions, failsafe } = definition;
  const events: DeviceDefinition["events"] = failsafe
    ? { ...definition.events, ...FAILSAFE_EVENTS }
    : definition.events;
  return {
    id,
    labels: new Map(Object.entries(labels)),
    identityJson: objectJsonOf(identity, "The identity"),
    functions: await ready(functions, ({ params }, name) =>
      validatorFor(params, "input", `the function ${quote(name)}`),
    ),
    events: await ready(events, ({ payload }, name) => validatorFor(payload, "output", `the event ${quote(name)}`)),
  };
}

/** What would otherwise show only in an emergency. */
export function stopWarningsOf({ failsafe }: DeviceDefinition, { functions }: Profile): string[] {
  const stops = [...functions].filter(([, { effect }]) => effect === "stops");
  if (failsafe && stops.length === 0)
    return [
      'It has a failsafe but no stop function, so the failsafe only aborts handlers. Name one "estop", or label it safety:stop.',
    ];
  return stops.flatMap(([name, { validator }]) => {
    const { required = [], properties = {} } = JSON.parse(validator.schemaJson || "{}") as {
      required?: string[];
      properties?: Record<string, { default?: unknown }>;
    };
    const needed = [required].flat().find((key) => properties[key]?.default === undefined);
    return needed === undefined
      ? []
      : `The stop function ${quote(name)} needs the param ${quote(needed)}, and an emergency stop passes none. Give it a default.`;
  });
}

function streams(definition: RpcDefinition): boolean {
  return (
    definition.streams ??
    Object.prototype.toString.call(Reflect.get(definition, "handler")) === "[object AsyncGeneratorFunction]"
  );
}

function capabilitiesOf(
  members: Members<RpcDefinition | EventDefinition>,
): MessageInitShape<typeof CapabilitySchema>[] {
  return Array.from(members, ([name, { definition, validator }]) => ({
    name,
    description: definition.description,
    schemaJson: validator.schemaJson,
    labels: labelsToWire(Object.entries(definition.labels ?? {})),
    streams: "handler" in definition && streams(definition),
    timeoutMs: "handler" in definition ? definition.timeoutMs : undefined,
  }));
}

export function declarationOf(profile: Profile): MessageInitShape<typeof DeclarationSchema> {
  return {
    labels: labelsToWire(profile.labels),
    identityJson: profile.identityJson,
    functions: capabilitiesOf(profile.functions),
    events: capabilitiesOf(profile.events),
  };
}
