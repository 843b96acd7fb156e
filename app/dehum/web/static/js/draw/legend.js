/** The key to a drawing's colours. */

import { h } from "../core/dom.js";

/** From `{ label, colour }` entries; each label is listed once. */
export function legend(entries) {
  const colours = new Map(
    entries.filter(({ label }) => label).map(({ label, colour }) => [label, colour]),
  );
  const items = [...colours].map(([label, colour]) => {
    const item = h("li", label);
    item.style.setProperty("--swatch", `var(--${colour})`);
    return item;
  });
  return h("ul.legend", { "aria-label": "Legend" }, items);
}
