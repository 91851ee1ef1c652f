/** Where the pages are served, without a final slash. A proxy may have put a path before it. */
export const BASE_URL = new URL(".", location.href).href.replace(/\/$/, "");
