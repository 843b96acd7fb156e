/** Native controls with their labels. */

import { fill, h, prose, uniqueId } from "../core/dom.js";

export function button(label, onclick, attributes = {}) {
  return h("button", { type: "button", onclick, ...attributes }, label);
}

/** A select, from [value, label] pairs. */
export function choice(pairs, onchange) {
  const select = h("select", onchange ? { onchange } : {});
  setChoices(select, pairs);
  return select;
}

/** Replace a select's options, keeping its value if that is still among them. */
export function setChoices(select, pairs) {
  const { value } = select;
  fill(
    select,
    pairs.map(([key, label]) =>
      h("option", { value: key, selected: String(key) === value }, label),
    ),
  );
}

/** Tell listeners of a value that a script has set on the user's behalf. */
export function announceChange(control) {
  for (const type of ["input", "change"]) control.dispatchEvent(new Event(type, { bubbles: true }));
}

export function checkbox(label, onchange, checked = false) {
  const input = h("input", { type: "checkbox", onchange, checked });
  return { input, element: h("label.check", input, label) };
}

/** Radio buttons that look like one switch. */
export function switcher(label, pairs, onchange) {
  const name = uniqueId("switch");
  const inputs = pairs.map(([value], index) =>
    h("input", { type: "radio", name, value, onchange, checked: index === 0 }),
  );
  const labels = inputs.map((input, index) => h("label", input, pairs[index][1]));
  return {
    element: h("div.joined", { role: "radiogroup", "aria-label": label }, labels),
    get value() {
      return inputs.find((input) => input.checked).value;
    },
    set value(value) {
      inputs.find((input) => input.value === value).checked = true;
    },
  };
}

/** A control with its label beside it, for toolbars. */
export function inline(label, control) {
  control.id = uniqueId("control");
  return h("div.inline", h("label", { for: control.id }, label), control);
}

/** A control under its label. A refusal that names `option` will be shown here. */
export function field(label, control, { option, hint } = {}) {
  control.id = uniqueId("control");
  const help = hint && h("p.hint", { id: `${control.id}-hint` }, prose(hint));
  if (help) control.setAttribute("aria-describedby", help.id);
  return h(
    "div.field",
    { "data-option": option },
    h("label", { for: control.id }, label),
    control,
    help,
  );
}

/** A slider that shows its value; `words` turns the value into text. */
export function slider(label, { value, words, ...range }) {
  const input = h("input", { type: "range", ...range });
  const shown = h("span.value", { "aria-hidden": "true" });
  const update = () => {
    shown.textContent = input.ariaValueText = words(input.valueAsNumber);
  };
  input.value = value;
  input.addEventListener("input", update);
  update();
  const element = field(label, input);
  element.prepend(shown);
  return { input, element };
}

/** A form that runs `onSubmit` in place of leaving the page. The server does the validating. */
export function form(onSubmit, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    onSubmit();
  };
  return h("form", { onsubmit, novalidate: true }, children);
}

/** A button that copies `text()`, and says that it has. */
export function copyButton(label, text) {
  const element = button(
    label,
    async () => {
      element.textContent = (await copy(text())) ? "Copied" : "Could not copy";
      setTimeout(() => fill(element, label), 1500);
    },
    { "aria-live": "polite" },
  );
  return element;
}

async function copy(text) {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    // Pages served over plain HTTP have no clipboard object.
    const focused = document.activeElement;
    const area = document.body.appendChild(h("textarea.unseen", text));
    area.select();
    const copied = document.execCommand("copy");
    area.remove();
    focused.focus();
    return copied;
  }
}
