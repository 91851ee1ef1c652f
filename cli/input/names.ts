/** Any text as a name for a token or a device. Nothing if it has no letter or digit to keep. */
export function nameFrom(text: string): string | undefined {
  const plain = text.normalize("NFKD").replace(/\p{M}/gu, "");
  return (
    plain
      .replace(/[^\w.-]+/g, "-")
      .replace(/^[^A-Za-z0-9]+|-+$/g, "")
      .slice(0, 64) || undefined
  );
}
