import "./phone/no-eval.ts";
import { render } from "preact";
import { Phone } from "./phone/phone.tsx";

addEventListener("hashchange", () => location.reload());
render(<Phone />, document.body);
