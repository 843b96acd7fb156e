/** Fields made from JSON Schema. Values stay text, as in a query: the server parses and checks them. */

import { h } from "../core/dom.js";
import { labelFor } from "../core/words.js";
import { choice, field } from "./basic.js";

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
