export default {
  testMatch: ["**/*.test.ts"],
  testPathIgnorePatterns: ["/node_modules/", "/dist/", "/.cache/"],
  modulePathIgnorePatterns: ["<rootDir>/.cache/"],
  extensionsToTreatAsEsm: [".ts"],
  transform: { "\\.ts$": ["@swc/jest", { jsc: { parser: { syntax: "typescript" }, target: "es2023" } }] },
  moduleNameMapper: {
    "^fleetcall$": "<rootDir>/client/index.ts",
    "^fleetcall/edge$": "<rootDir>/edge-agent/index.ts",
    "^fleetcall/testing$": "<rootDir>/edge-agent/testing/index.ts",
    "^fleetcall/tools$": "<rootDir>/gateway/tools/index.ts",
  },
  testTimeout: 60_000,
  maxWorkers: 2,
};
