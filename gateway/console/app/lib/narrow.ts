import { useEffect, useState } from "preact/hooks";

/** The width at which the styles change to one column. */
const NARROW = matchMedia("(max-width: 860px)");

export function useNarrow(): boolean {
  const [narrow, setNarrow] = useState(NARROW.matches);
  useEffect(() => {
    const onChange = (): void => setNarrow(NARROW.matches);
    NARROW.addEventListener("change", onChange);
    return () => NARROW.removeEventListener("change", onChange);
  }, []);
  return narrow;
}
