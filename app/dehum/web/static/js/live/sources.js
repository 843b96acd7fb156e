/** The choice of what feeds the monitor, and each source's controls. */

import { checkbox, field, slider, switcher } from "../controls/basic.js";
import { filePicker, nameOf, sortIntoRecordings } from "../controls/files.js";
import { Problem } from "../core/api.js";
import { h } from "../core/dom.js";
import { hertz } from "../core/words.js";
import { replay, simulator } from "./feeds.js";
import { startSending } from "./sender.js";
import { startWatching } from "./watcher.js";

export class Sources {
  /** `onKind` runs when another source is chosen, and `onFiles` when files are picked. */
  constructor(reading, onKind, onFiles) {
    this.reading = reading;
    this.kind = switcher(
      "Source",
      [
        ["simulator", "Simulator"],
        ["file", "File"],
        ["watch", "Watch"],
      ],
      onKind,
    );
    this.mains = slider("Hum frequency", { min: 45, max: 65, step: 0.05, value: 50, words: hertz });
    this.size = slider("Hum size", {
      min: 0,
      max: 2000,
      step: 10,
      value: 400,
      words: (value) => `${value} µV`,
    });
    this.harmonics = checkbox("Add harmonics", null, true);
    this.name = h("p.hint", "Plays a recording at its own pace.");
    this.id = h("input", { type: "text", autocomplete: "off", spellcheck: "false" });
    this.token = h("input", { type: "password", autocomplete: "off" });
    this.panels = {
      simulator: h("div.stack", this.mains.element, this.size.element, this.harmonics.element),
      file: h(
        "div.stack",
        h("div.field", { "data-option": "file" }, this.name, filePicker("Choose files", onFiles)),
        reading.element,
      ),
      watch: h(
        "div.stack",
        field("Stream id", this.id, { option: "id" }),
        field("Viewer token", this.token, {
          option: "token",
          hint: "Only for a stream opened with another key.",
        }),
      ),
    };
    this.element = h("div.stack", this.kind.element, Object.values(this.panels));
    this.select("simulator");
  }

  select(kind) {
    this.kind.value = kind;
    for (const [name, panel] of Object.entries(this.panels)) panel.hidden = name !== kind;
  }

  async setFiles(files) {
    [this.files] = await sortIntoRecordings(files);
    this.name.textContent = nameOf(this.files);
    this.name.className = "filename";
    this.reading.reset();
    this.select("file");
  }

  /** Start the chosen source. Resolves to `{ stream, stop() }`. */
  async start(options, listener, progress) {
    if (this.kind.value !== "watch")
      return startSending(await this.feed(progress), options, listener, progress);
    const id = this.id.value.trim();
    if (!id)
      throw new Problem({
        detail: "Give the id that the stream's sender was given.",
        option: "id",
      });
    return startWatching(id, this.token.value.trim(), listener, progress);
  }

  feed(progress) {
    if (this.kind.value === "simulator") return simulator(() => this.hum, progress);
    if (!this.files) throw new Problem({ detail: "Choose a recording to replay.", option: "file" });
    return replay(this.files, this.reading.options, progress);
  }

  get hum() {
    return {
      mainsHz: this.mains.input.valueAsNumber,
      millivolts: this.size.input.valueAsNumber / 1000,
      harmonics: this.harmonics.input.checked,
    };
  }
}
