// What the tests of the two npm packages share.
import { resolve } from "node:path";
import { expect } from "@jest/globals";
import type { Machine } from "./machine.ts";

export interface Released {
  version: string;
  /** The path of a file of the release. "VERSION" in its name stands for the version. */
  fileOf(name: string): string;
  newMachine(variables?: object): Machine;
  /** Runs the full package's command on the machine where its system is up, and gives the JSON. */
  fleetcall(...args: string[]): Promise<Record<string, never>>;
}

/** A device's module that imports these names. `compare_copies` needs the agent to know the module's classes. */
export const LAMP = (edge: string, client: string) => `
import { defineDevice, FleetError, rpc } from "${edge}";
import { RawJson } from "${client}";
import { z } from "zod";

export default defineDevice({
  functions: {
    set_light: rpc({ params: z.object({ on: z.boolean() }), handler: ({ on }) => ({ on }) }),
    dim: rpc({ params: { properties: { level: { type: "integer", maximum: 9 } } }, handler: (params) => params }),
    compare_copies: rpc({
      async handler(_params, { device }) {
        const error = await device.fleet.discover("device(").catch((thrown) => thrown);
        return new RawJson(JSON.stringify({ knows_errors: error instanceof FleetError }));
      },
    }),
  },
});
`;

/** Compiles a strict project that uses the three modules, with the packages' declarations checked too, and runs it. */
export async function expectTypesToCompile({ run, write }: Machine, { edge, testing, client }, lib: string) {
  write(
    "typed.mts",
    `import { defineDevice, rpc, startDevice } from "${edge}";
    import { testDevice } from "${testing}";
    import { connect } from "${client}";
    import { z } from "zod";

    const shout = rpc({ params: z.object({ text: z.string() }), handler: ({ text }) => text.toUpperCase() });
    const tested = await testDevice(defineDevice({ id: "typed", functions: { shout } }));
    console.log(JSON.stringify(await tested.invoke("shout", { text: "hi" })));
    await tested.stop();

    export async function misuse() {
      // @ts-expect-error: it needs a device.
      await startDevice(1);
      // @ts-expect-error: the schema makes it a string.
      rpc({ params: z.object({ text: z.string() }), handler: ({ text }) => text.toFixed() });
      // @ts-expect-error: a count is a number.
      (await connect().discover("device(*)")).matched.toUpperCase();
    }`,
  );
  const strict = ["--strict", "--exactOptionalPropertyTypes", "--module", "nodenext", "--lib", lib];
  const types = ["--skipDefaultLibCheck", "--types", "node", "--typeRoots", resolve("node_modules/@types")];
  await run(resolve("node_modules/.bin/tsc"), [...strict, ...types, "typed.mts"]);
  expect(JSON.parse(await run("node", ["typed.mjs"]))).toMatchObject({ success: true, result: "HI" });
}
