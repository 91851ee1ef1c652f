import type { JsonObject } from "../../../../core/json.ts";
import type { CallContext, RpcDefinition } from "../../../../edge-agent/definition.ts";
import type { Description } from "../../kit/bridged-device.ts";
import { cleanTexts } from "../../kit/names.ts";
import { ACTS, NO_PARAMS, SET_DESCRIPTION, setSchema } from "../../kit/vocabulary.ts";
import type { Capabilities } from "./exposes.ts";

/** One device of `bridge/devices`. */
export interface Entry {
  readonly address: string;
  readonly name: string;
  readonly definition: JsonObject;
  /** It runs on mains power, and so is awake to be asked for its state. */
  readonly isAwake: boolean;
}

export interface Handlers {
  set(params: JsonObject, context: CallContext): unknown;
  stop(context: CallContext): unknown;
}

export function descriptionOf(entry: Entry, capabilities: Capabilities, handlers: Handlers): Description {
  const { category, properties, groups, stoppable, actions } = capabilities;
  const settable = [
    ...Array.from(groups, ([key, members]): [string, JsonObject] => {
      const description = `Sets ${members.map((member) => member.key).join(", ")}.`;
      return [key, { ...members[0]!.schema, description }];
    }),
    ...[...properties.values()].filter((each) => each.isSettable).map(({ key, schema }) => [key, schema] as const),
  ];
  const functions: Record<string, RpcDefinition> = {};
  if (settable.length > 0) {
    const handler = (params: unknown, context: CallContext): unknown => handlers.set(params as JsonObject, context);
    functions.set = { description: SET_DESCRIPTION, labels: ACTS, params: setSchema(settable), handler };
  }
  if (stoppable.length > 0) {
    const handler = (_: unknown, context: CallContext): unknown => handlers.stop(context);
    functions.stop = { description: "Stops it moving.", labels: ACTS, params: NO_PARAMS, handler };
  }
  const { vendor, model, description } = entry.definition;
  return {
    identity: cleanTexts({ manufacturer: vendor, model, description }),
    labels: cleanTexts({ source: "zigbee2mqtt", name: entry.name, category }),
    functions,
    events: actions.size > 0 ? { action: { description: "A button was pressed. The field action says how." } } : {},
  };
}
