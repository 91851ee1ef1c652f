import { expect, test } from "@jest/globals";
import { parseTemplate } from "./template.ts";

const MESSAGE = { power: "on", level: "21.46", list: [3, 4], ENERGY: { "Total kWh": 2 }, open: false };
const apply = (source: string) => parseTemplate(source)({ value: () => "7.5", json: () => MESSAGE });

test.each([
  ["{{ value }}", "7.5"],
  ["{{value_json.power|upper}}", "ON"],
  [`{{ value_json["ENERGY"]['Total kWh'] }}`, 2],
  ["{{ value_json.list[1] }}-{{ value_json.list.0 }}", "4-3"],
  ["{{ value_json.get('power').upper() }}", "ON"],
  ["{{ value_json.level | float | round(1) }}", 21.5],
  ["{{ (value | int(0) + 1) * 10 / 4 - -1 }}", 21],
  ["{{ 'ON' if value_json.power == 'on' else 'OFF' }}", "ON"],
  ["{% if value_json.open %} A {% elif value | float > 7 %} B {% else %} C {% endif %}", "B"],
  ["{{ value_json.open if value_json.open is defined }}", false],
])("%s gives %j", (source, result) => expect(apply(source)).toBe(result));

test.each([
  "{{ value_json.missing | default('OFF') }}",
  "{{ 'ON' if value_json.missing else 'OFF' }}",
  "{{ value_json.power | float(0) }}",
  "{{ value | float / 0 }}",
  "{{ value_json.constructor }}",
  "{{ value_json.__proto__ }}",
  "{{ value_json.list.length }}",
])("%s gives nothing", (source) => expect(apply(source)).toBeUndefined());

test.each([
  ["{{ states('sensor.a') }}", '"states"'],
  ["{{ value.constructor('return process')() }}", '"constructor"'],
  ["{{ value | regex_replace('a') }}", '"regex_replace"'],
  ["{% for a in value_json.list %}{% endfor %}", '"for"'],
  ["{% if value %}a", "without its endif"],
  ["{{ value", '"{{"'],
  ["{{ value + }}", "unfinished"],
  [`{{ ${"(".repeat(5000)} }}`, "longer than"],
])("a template of another form is refused: %#", (source, reason) =>
  expect(() => parseTemplate(source)).toThrow(reason),
);
