// The HTTP routes that a build really answers.
import { pathOf } from "../../../core/rpc.ts";
import { startCluster } from "../../support/cluster.ts";
import type { Build } from "../builds.ts";
import { type Item, named } from "./items.ts";
import { textsIn } from "./sources.ts";

/** No table lists every route, so these are all the RPCs, and all the paths that the sources of the servers spell out. */
async function candidatesOf(build: Build): Promise<string[]> {
  const { dispatcher } = await build.loadFile("dist/services/dispatcher/dispatcher.js");
  const rpcs = dispatcher.services.flatMap(({ methods }) => methods.map(pathOf));
  const spelt = textsIn(build, ["gateway", "services"], /(?<=")\/[\w./-]*(?=")/g);
  return [...new Set([...rpcs, ...spelt])];
}

async function isServed(url: string, token: string): Promise<boolean> {
  // No route takes this type, so nothing is carried out.
  const headers = { authorization: `Bearer ${token}`, "content-type": "application/x-none", connection: "close" };
  for (const method of ["POST", "GET"]) {
    const response = await fetch(url, { method, headers, redirect: "manual" });
    await response.body?.cancel();
    if (response.status !== 404) return true;
  }
  return false;
}

export async function routesOf(build: Build): Promise<Item[]> {
  const paths = await candidatesOf(build);
  const cluster = await startCluster({ main: build.main });
  try {
    const gateway = await cluster.add("gateway", { FLEETCALL_DISPATCHER_URL: cluster.url });
    const roles = { dispatcher: cluster.dispatchers[0], registry: cluster.registries[0], gateway };
    const items: Item[] = [];
    for (const [name, { url }] of Object.entries(roles)) {
      const served: string[] = [];
      for (const path of paths) if (await isServed(url + path, cluster.token)) served.push(path);
      items.push({ name, parts: named(served) });
    }
    return items;
  } finally {
    await cluster.stop();
  }
}
