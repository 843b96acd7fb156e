/** Fields made from JSON Schema. Values stay text, as in a query: the server parses and checks them. */

import { h } from "../core/dom.js";
import { labelFor } from "../core/words.js";
import { announceChange, choice, field } from "./basic.js";

const LABELS = {
  mains: "Mains (Hz)",
  highpass_hz: "High-pass (Hz)",
  lowpass_hz: "Low-pass (Hz)",
  sos: "Sections (sos)",
};

/** The forms that a value may take, without null. */
function forms(schema) {
  return (schema.anyOf?.flatMap(forms) ?? [schema]).filter(({ type }) => type !== "null");
}

function listed({ type, enum: values, const: only }) {
  if (type === "boolean") return ["true", "false"];
  return values ?? (only === undefined ? null : [only]);
}

/** The up and down arrows change a number by one in its last digit, as a knob would. */
function stepByArrows(event) {
  const way = { ArrowUp: 1, ArrowDown: -1 }[event.key];
  const input = event.target;
  const number = /^-?\d+(?:\.(\d{1,12}))?$/.exec(input.value.trim() || input.placeholder);
  if (!way || !number) return;
  const decimals = number[1]?.length ?? 0;
  event.preventDefault();
  input.value = (Number(number[0]) + way * 10 ** -decimals).toFixed(decimals);
  announceChange(input);
}

/** Returns `{ control, element }`. An empty control means the default. */
export function schemaField(name, schema) {
  const usual = schema.default == null ? "" : String(schema.default);
  const lists = forms(schema).map(listed);
  let control;
  if (lists.every(Boolean)) {
    const pairs = lists
      .flat()
      .map(String)
      .map((value) => [value === usual ? "" : value, value]);
    control = choice(usual ? pairs : [["", "default"], ...pairs]);
    control.value = "";
  } else {
    control = h("input", {
      type: "text",
      placeholder: usual,
      autocomplete: "off",
      autocapitalize: "none",
      spellcheck: "false",
      onkeydown: stepByArrows,
    });
  }
  return {
    control,
    element: field(LABELS[name] ?? labelFor(name), control, {
      option: name,
      hint: schema.description,
    }),
  };
}
