/** Small values that outlive the page, where the browser allows it. Locked-down ones may not. */

/** One value in "localStorage" or "sessionStorage": `{ get(), set(value) }`. */
export function remembered(storage, name) {
  let held = null;
  const attempt = (use) => {
    try {
      return use(window[storage]);
    } catch {
      return null;
    }
  };
  return {
    get: () => held ?? attempt((store) => store.getItem(name)),
    set(value) {
      held = value;
      attempt((store) => store.setItem(name, value));
    },
  };
}
