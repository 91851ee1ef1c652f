import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { saved } from "../lib/saved.ts";

const savedTheme = saved<string>(() => localStorage, "fleetcall.theme");

document.documentElement.dataset.theme = savedTheme.read() ?? "";

/** Until it is pressed, the system's setting decides. */
export function ThemeButton(): JSX.Element {
  const [theme, setTheme] = useState(
    savedTheme.read() ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light"),
  );
  const other = theme === "dark" ? "light" : "dark";
  const change = (): void => {
    savedTheme.write((document.documentElement.dataset.theme = other));
    setTheme(other);
  };
  return (
    <button class="quiet" onClick={change}>
      {other === "dark" ? "Dark" : "Light"} theme
    </button>
  );
}
