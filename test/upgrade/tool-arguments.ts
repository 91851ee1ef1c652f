/** What each tool takes, by its name. Descriptions are left out, since they may be reworded. */
export function argumentsOf(tools) {
  const withoutWords = (key, value) => (key === "description" && typeof value === "string" ? undefined : value);
  return Object.fromEntries(
    tools.map(({ name, inputSchema: { properties, required = [] } }) => [
      name,
      { properties: JSON.parse(JSON.stringify(properties, withoutWords)), required },
    ]),
  );
}
