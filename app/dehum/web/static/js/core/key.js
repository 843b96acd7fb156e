/** The API key: asked for when the server wants one, and kept until the tab closes. */

import { remembered } from "./memory.js";

const key = remembered("sessionStorage", "dehum-key");
const dialog = document.querySelector("#key-dialog");
const input = dialog.querySelector("input");
const opener = document.querySelector("#key-button");
let asking = null;

export function apiKey() {
  return key.get();
}

/** Show the dialog, once for all the requests that wait on it. Resolves to whether a key was given. */
export function askForKey(refused = false) {
  asking ??= new Promise((resolve) => {
    dialog.querySelector(".problem").hidden = !refused;
    input.setAttribute("aria-invalid", refused);
    opener.hidden = false;
    dialog.returnValue = "";
    dialog.showModal();
    const closed = () => {
      const given = dialog.returnValue === "use";
      if (given) key.set(input.value.trim());
      input.value = "";
      asking = null;
      resolve(given);
    };
    dialog.addEventListener("close", closed, { once: true });
  });
  return asking;
}

/** Let the key be changed from the top bar; `onChange` runs when it has been. */
export function startKeyButton(onChange) {
  opener.hidden = !apiKey();
  opener.addEventListener("click", async () => (await askForKey()) && onChange());
  dialog.querySelector("[type=button]").addEventListener("click", () => dialog.close());
}
