// The import rule of docs/architecture.md.

/** Each layer may import those after it. */
const CHAIN = ["cli", "gateway", "edge-agent", "client", "core", "proto"];

const folders = (names) => `^(${names.join("|")})/`;
const NATS = "node_modules/(@nats-io/|nats/)";
const MCP = "node_modules/@modelcontextprotocol/";
const TESTS = "\\.test\\.ts$";

const rules = [
  ...CHAIN.slice(1).map((layer, at) => ({
    name: `${layer}-imports-downwards`,
    from: { path: folders([layer]) },
    to: { path: folders([...CHAIN.slice(0, at + 1), "services"]) },
  })),
  {
    name: "services-import-only-core",
    from: { path: "^services/" },
    to: { path: folders(["cli", "gateway", "edge-agent", "client"]) },
  },
  {
    name: "cli-loads-services-only-for-serve",
    from: { path: "^cli/", pathNot: "^cli/commands/serve\\.ts$" },
    to: { path: "^services/" },
  },
  {
    name: "serve-is-loaded-lazily",
    from: {},
    to: { path: "^cli/commands/serve\\.ts$", dynamic: false },
  },
  {
    name: "sdk-loads-no-server-nats-or-mcp",
    from: { path: "^(edge-agent|client)/index\\.ts$" },
    to: {
      path: ["^(services|gateway)/", "^proto/gen/fleetcall/store/", "node_modules/(pino|mqtt)/", NATS, MCP],
      reachable: true,
    },
  },
  {
    name: "nats-only-in-the-bus-and-the-store",
    from: { pathNot: "^(services/(bus|store)|gateway/bridges/device-connect)/" },
    to: { path: NATS },
  },
  {
    name: "core-does-no-io",
    from: { path: "^core/" },
    to: {
      dependencyTypes: ["core"],
      dependencyTypesNot: ["type-only"],
      path: "^(fs|net|tls|dgram|dns|http|https|http2|child_process)(/|$)",
    },
  },
  {
    name: "product-needs-nothing-unshipped",
    from: {},
    to: { path: ["^(test|scripts|examples)/", TESTS] },
  },
  {
    name: "product-needs-no-dev-package",
    // The console's pages are bundled.
    from: { pathNot: "^gateway/console/app/" },
    to: { dependencyTypes: ["npm-dev", "npm-no-pkg"], dependencyTypesNot: ["type-only"] },
  },
  { name: "no-cycles", from: {}, to: { circular: true, viaOnly: { dependencyTypesNot: ["type-only"] } } },
  { name: "no-unresolved", from: {}, to: { couldNotResolve: true } },
];

export default {
  // Tests may import anything.
  forbidden: rules.map(({ from, ...rule }) => ({
    ...rule,
    severity: "error",
    from: { ...from, pathNot: [from.pathNot ?? [], TESTS, "^(test|scripts|examples)/", "^[^/]+$"].flat() },
  })),
  options: {
    doNotFollow: { path: "node_modules" },
    exclude: { path: "^(dist|\\.cache)/" },
    tsPreCompilationDeps: true,
    tsConfig: { fileName: "tsconfig.json" },
    enhancedResolveOptions: { exportsFields: ["exports"], conditionNames: ["import", "node", "default", "types"] },
  },
};
