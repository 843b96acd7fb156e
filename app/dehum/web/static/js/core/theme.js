/** Light and dark, and the stylesheet's colours for drawing on canvases. */

import { h } from "./dom.js";
import { remembered } from "./memory.js";

const chosen = remembered("localStorage", "dehum-theme");
const system = matchMedia("(prefers-color-scheme: dark)");
const changes = new EventTarget();

const isDark = () =>
  (document.documentElement.dataset.theme ?? (system.matches ? "dark" : "")) === "dark";

export function onThemeChange(listener) {
  changes.addEventListener("change", listener);
}

/** Follow the system's theme until `button` is used to choose one. */
export function startTheme(button) {
  const announce = () => {
    button.setAttribute("aria-pressed", isDark());
    changes.dispatchEvent(new Event("change"));
  };
  if (chosen.get()) document.documentElement.dataset.theme = chosen.get();
  button.addEventListener("click", () => {
    document.documentElement.dataset.theme = isDark() ? "light" : "dark";
    chosen.set(document.documentElement.dataset.theme);
    announce();
  });
  system.addEventListener("change", announce);
  announce();
}

/** A function from a colour's name in the stylesheet to its value inside `element`. */
export function paletteOf(element) {
  const known = new Map();
  return (name) => {
    if (!known.has(name)) {
      // A custom property keeps its light-dark() unresolved until something uses it as a colour.
      const probe = element.appendChild(h("span"));
      probe.style.color = `var(--${name})`;
      known.set(name, getComputedStyle(probe).color);
      probe.remove();
    }
    return known.get(name);
  };
}
