/** Showing a refusal beside the control that settles it. */

import { h, prose, uniqueId } from "../core/dom.js";
import { announceChange, button } from "./basic.js";

/** More choices than this are left to the server's sentence. */
const MOST_CHOICES = 12;

export function problemBox(problem, ...extras) {
  return h(
    "div.problem",
    { role: "alert", id: uniqueId("problem") },
    h("p", prose(problem.message)),
    extras,
  );
}

export function clearProblems(root) {
  for (const box of root.querySelectorAll(".problem")) box.remove();
  for (const control of root.querySelectorAll("[aria-invalid]")) {
    control.removeAttribute("aria-invalid");
    control.removeAttribute("aria-errormessage");
  }
}

/** The field under `root` that sets the option a problem names. */
export function fieldFor(root, { option }) {
  return [...root.querySelectorAll("[data-option]")].find(
    (field) => field.dataset.option === option && !field.closest("[hidden]"),
  );
}

/** Put a problem in `field`, with a button for each of its choices, and return the control. */
export function showBeside(field, problem) {
  const control = field.querySelector("input, select");
  const pick = (value) => {
    control.value = value;
    announceChange(control);
  };
  const offered =
    control.type === "text" && problem.choices?.length <= MOST_CHOICES ? problem.choices : [];
  const buttons = offered.map((value) => button(value, () => pick(value)));
  const box = problemBox(problem, buttons.length > 0 && h("div.actions", buttons));
  field.append(box);
  control.setAttribute("aria-invalid", "true");
  control.setAttribute("aria-errormessage", box.id);
  const folded = field.closest("details");
  if (folded) folded.open = true;
  box.scrollIntoView({ block: "nearest" });
  return control;
}

/** Show a problem beside its option's control under `root`, or else at the end of `fallback`. */
export function showProblem(root, problem, fallback) {
  const field = fieldFor(root, problem);
  if (field) showBeside(field, problem);
  else fallback.appendChild(problemBox(problem)).scrollIntoView({ block: "nearest" });
}
