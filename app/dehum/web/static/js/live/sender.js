/** Sending a feed over a WebSocket in real time, and resuming if the socket drops. */

import { address, Problem, request, requestJson } from "../core/api.js";

const CHUNK_MS = 50;
const RECONNECT_MS = 1000;
const MOST_RECONNECTS = 10;

/** After a pause, as in a hidden tab, no more than this is made up: the feed just runs late. */
const LONGEST_CHUNK_S = 1.5;

/** The feed waits while this many chunks are unanswered, so a slow server grows nothing here. */
const MOST_UNANSWERED = 100;

/** Open a stream for `feed`. The listener has `rows(raw, clean, status)`, `link(words)` and `end(problem)`. */
export async function startSending(feed, options, listener, { signal }) {
  const json = {
    ...options,
    fs: feed.fs,
    channels: feed.channels,
    ...(feed.unit && { unit: feed.unit }),
  };
  return new Sender(await requestJson("v1/streams", { json, signal }), feed, listener);
}

class Sender {
  seq = 0;
  failures = 0;
  /** Messages to send again after a reconnect, and raw rows whose clean form is still held back. */
  unanswered = [];
  waiting = [];

  constructor(stream, feed, listener) {
    Object.assign(this, { stream, feed, listener, fedUntil: performance.now() });
    this.timer = setInterval(() => this.tick(), CHUNK_MS);
    this.connect();
  }

  connect() {
    const url = address(`v1/streams/${this.stream.id}/ws`, { token: this.stream.sender_token });
    url.protocol = url.protocol.replace("http", "ws");
    this.socket = new WebSocket(url);
    this.socket.onopen = () => {
      for (const message of this.unanswered) this.socket.send(message);
    };
    this.socket.onmessage = ({ data }) => this.receive(JSON.parse(data));
    this.socket.onclose = () => {
      this.failures += 1;
      if (this.failures > MOST_RECONNECTS)
        return this.finish(new Problem({ detail: "The connection to the server was lost." }));
      this.listener.link("Reconnecting");
      this.retry = setTimeout(() => this.connect(), RECONNECT_MS);
    };
  }

  send(message) {
    this.unanswered.push(JSON.stringify(message));
    if (this.socket.readyState === WebSocket.OPEN) this.socket.send(this.unanswered.at(-1));
  }

  tick() {
    const now = performance.now();
    this.fedUntil = Math.max(this.fedUntil, now - 1000 * LONGEST_CHUNK_S);
    const count = Math.floor(((now - this.fedUntil) * this.feed.fs) / 1000);
    if (!count || this.unanswered.length >= MOST_UNANSWERED) return;
    this.fedUntil += (1000 * count) / this.feed.fs;
    const samples = this.feed.take(count);
    if (!samples.length) return this.stop();
    this.waiting = this.waiting.concat(samples);
    this.send({ seq: this.seq++, samples });
  }

  receive(answer) {
    // A busy server may not have taken the chunk; connecting again sends it again.
    if (answer.detail)
      return answer.status === 503 ? this.socket.close() : this.finish(new Problem(answer));
    this.failures = 0;
    this.unanswered.shift();
    this.listener.rows(
      this.waiting.splice(0, answer.samples.length),
      answer.samples,
      answer.status,
    );
    if (answer.report) this.finish();
  }

  /** Close the stream, which brings its last rows. */
  stop() {
    if (!this.timer) return;
    clearInterval(this.timer);
    this.timer = null;
    if (this.socket.readyState === WebSocket.OPEN) this.send({ action: "close" });
    else this.finish();
  }

  finish(problem) {
    clearInterval(this.timer);
    clearTimeout(this.retry);
    Object.assign(this.socket, { onclose: null, onmessage: null }).close();
    // A stream left open would count against the server's cap until it expired, which it still will if this fails.
    if (this.unanswered.length)
      request(`v1/streams/${this.stream.id}`, { method: "DELETE" }).catch(() => undefined);
    this.listener.end(problem);
  }
}
