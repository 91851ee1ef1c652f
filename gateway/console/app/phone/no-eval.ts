// Loaded before any schema is made. Otherwise zod tries whether it may compile code, which the page's policy forbids.
import * as z from "zod";

z.config({ jitless: true });
