import { useEffect, useState } from "preact/hooks";

type Query = Record<string, string | undefined>;

/** All of a page's address is in the fragment, so a link can be shared and no server sees it. */
export interface Route {
  page: string;
  id: string;
  query: Query;
}

function readRoute(): Route {
  const [, page = "fleet", id = "", search = ""] = /^#\/(\w+)\/?([\w.-]*)\??(.*)$/.exec(location.hash) ?? [];
  return { page, id, query: Object.fromEntries(new URLSearchParams(search)) };
}

export function href(path: string, query: Query = {}): string {
  const given = Object.entries(query).filter((entry): entry is [string, string] => Boolean(entry[1]));
  return `#/${path}${given.length > 0 ? `?${new URLSearchParams(given).toString()}` : ""}`;
}

export function go(path: string, query?: Query): void {
  location.hash = href(path, query);
}

/** The route, and a count of the navigations. A page's own changes to its query are not among them. */
export function useRoute(): [Route, number] {
  const [state, setState] = useState<[Route, number]>([readRoute(), 0]);
  useEffect(() => {
    const onChange = (): void => setState(([, visits]) => [readRoute(), visits + 1]);
    addEventListener("hashchange", onChange);
    return () => removeEventListener("hashchange", onChange);
  }, []);
  return state;
}

/** A page's inputs, which are kept in its address. */
export function useAddressed({ page, id, query }: Route): [Query, (changes: Query) => void] {
  const [values, setValues] = useState(query);
  useEffect(() => {
    // Browsers limit how often the address may be replaced.
    const from = location.hash;
    const timer = setTimeout(
      () => location.hash === from && history.replaceState(null, "", href(id ? `${page}/${id}` : page, values)),
      200,
    );
    return () => clearTimeout(timer);
  }, [values]);
  return [values, (changes) => setValues((earlier) => ({ ...earlier, ...changes }))];
}
