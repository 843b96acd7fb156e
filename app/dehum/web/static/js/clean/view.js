/** Clean: open a recording, clean it at once, and show and save the result. */

import { button, choice, field, form, setChoices } from "../controls/basic.js";
import { filePicker, nameOf, sizeOf, sortIntoRecordings } from "../controls/files.js";
import { MethodPicker } from "../controls/method.js";
import { clearProblems, fieldFor, problemBox, showBeside } from "../controls/problems.js";
import { Reading } from "../controls/reading.js";
import { Task } from "../controls/task.js";
import { card, fill, h } from "../core/dom.js";
import { fetchPreview } from "../core/preview.js";
import { sampleFile } from "../core/synthetic.js";
import { describeRecording } from "./findings.js";
import { Results } from "./results.js";
import { Saving } from "./saving.js";
import { welcome } from "./welcome.js";

/** Options of a cleaning that no method owns, in the form of a method's schema. */
const EXTRAS = {
  channels: { description: "Clean only these, by name or number, with commas between." },
  highpass_hz: {
    type: "number",
    description: "Removes baseline wander. At 0.5 Hz it shifts the ST segment.",
  },
  lowpass_hz: { type: "number", description: "Smooths muscle noise, and blunts the QRS." },
};

export const cleanView = (bench) => new CleanView(bench);

class CleanView {
  recordings = [];

  constructor(bench) {
    this.bench = bench;
    const again = () => this.clean();
    const open = (files) => this.open(files);
    this.task = new Task();
    this.reading = new Reading(() => this.clean(0));
    this.method = new MethodPicker(bench.methods, { extras: EXTRAS, folded: true });
    this.method.element.addEventListener("change", again);
    this.saving = new Saving();
    this.results = new Results((startS) => this.clean(startS), this.saving.curl);
    this.notice = h("div.card.empty", { hidden: true });
    this.about = h("div");
    this.which = choice([], () => this.choose(this.which.value));
    this.whichField = field("Recording to show", this.which);
    const pickers = [
      filePicker("Choose files", open),
      button("Try the sample", () => this.openSample()),
    ];
    this.rail = h(
      "div.rail.follows",
      card(
        "Recording",
        this.about,
        this.whichField,
        h("div.actions", pickers),
        this.reading.element,
      ),
      this.saving.element,
      card("Settings", form(again, this.method.element)),
    );
    this.work = h(
      "div.bench",
      h("div.stage", this.task.element, this.reading.question, this.notice, this.results.element),
      this.rail,
    );
    this.element = h(
      "div",
      welcome(open, () => this.openSample()),
    );
  }

  async open(files) {
    const unread = this.results.result ? [] : (this.bench.files ?? []);
    this.recordings = await sortIntoRecordings(files, unread);
    setChoices(
      this.which,
      this.recordings.map((recording, index) => [index, nameOf(recording)]),
    );
    this.which.value = 0;
    this.choose(0);
  }

  openSample() {
    this.recordings = [];
    this.begin(null);
    this.run(
      "Making the sample",
      async (progress) => this.open([await sampleFile(progress)]),
      () => this.openSample(),
    );
  }

  choose(index) {
    this.begin(this.recordings[index]);
    this.clean();
  }

  /** Clear away the last recording, with everything that was said about it. */
  begin(files) {
    Object.assign(this.bench, { files, reading: {}, report: null });
    this.reading.reset();
    this.results.clear();
    this.method.forget("channels", "reference");
    this.saving.element.hidden = true;
    this.whichField.hidden = this.recordings.length < 2;
    fill(this.about, files && [h("p.filename", nameOf(files)), h("p.hint", sizeOf(files))]);
    if (this.work.isConnected) return;
    fill(this.element, this.work);
    document.querySelector("main").focus({ preventScroll: true });
  }

  /** Take a method and its parameters from the Design view. */
  useMethod(options) {
    this.method.set(options);
    this.method.unfold();
    if (this.bench.files) this.clean();
    else
      this.element.querySelector(".welcome h2").textContent =
        `Drop an ECG here to use your ${this.method.current.title}`;
  }

  clean(startS = this.results.result?.preview.start_s ?? 0) {
    const { files } = this.bench;
    if (!files) return;
    const reading = this.reading.options;
    const options = { ...reading, ...this.method.options };
    const work = async (progress) => {
      const preview = await fetchPreview(files, { ...options, start_s: startS }, progress);
      const shape = describeRecording(preview);
      const result = { files, options, preview, shape };
      this.results.show(result, shape !== this.results.result?.shape);
      this.results.element.classList.remove("stale");
      this.saving.show(result);
      this.saving.element.hidden = false;
      fill(this.about, h("p.filename", nameOf(files)), h("p.hint", shape));
      Object.assign(this.bench, {
        reading,
        report: preview.report,
      });
    };
    this.run("Cleaning", work, () => this.clean(startS));
  }

  run(label, work, retry) {
    clearProblems(this.work);
    this.reading.withdraw();
    this.notice.hidden = true;
    this.task.cover(this.results.element);
    this.task.run(label, work, {
      onProblem: (problem) => this.refuse(problem, retry),
      onCancel: () =>
        this.stop("Cancelled", h("p", "Nothing was cleaned."), button("Try again", retry)),
    });
  }

  refuse(problem, retry) {
    this.withdrawResult();
    if (this.reading.ask(problem)) return;
    const place = fieldFor(this.method.element, problem);
    if (!place) {
      const fileAtFault = [400, 413, 415, 422].includes(problem.status);
      const remedy = fileAtFault
        ? filePicker("Add or change files", (files) => this.open(files))
        : button("Try again", retry);
      return this.stop("This recording could not be cleaned", problemBox(problem), remedy);
    }
    this.stop("A setting needs changing", h("p", "The reason is beside it, under Settings."));
    showBeside(place, problem).focus();
  }

  /** A result made with other settings must not pass for the answer to these. */
  withdrawResult() {
    this.results.element.hidden = true;
    this.saving.element.hidden = true;
  }

  stop(title, ...details) {
    this.withdrawResult();
    fill(this.notice, h("h2", title), details);
    this.notice.hidden = false;
  }
}
