/** Watching another sender's stream, through its server-sent events. */

import { address, Problem, requestJson } from "../core/api.js";

/** Follow a stream, with a viewer's token if one is given. The listener is as for a sender. */
export async function startWatching(id, given, listener, { signal }) {
  const path = `v1/streams/${encodeURIComponent(id)}`;
  let token = given;
  let stream;
  try {
    token ||= (await requestJson(`${path}/tokens`, { signal })).viewer_token;
    stream = await requestJson(path, { query: { token }, signal });
  } catch (problem) {
    if (problem instanceof Problem)
      problem.option = given && problem.status !== 404 ? "token" : "id";
    throw problem;
  }
  const events = new EventSource(address(`${path}/events`, { token, raw: true, history: false }));
  const finish = (problem) => {
    events.close();
    listener.end(problem);
  };
  const receive = ({ data }) => {
    const { raw, samples, status } = JSON.parse(data);
    listener.rows(raw, samples, status);
  };
  events.addEventListener("message", receive);
  events.addEventListener("missed", () => listener.skip());
  events.addEventListener("closed", (event) => {
    receive(event);
    finish();
  });
  events.addEventListener("problem", ({ data }) => finish(new Problem(JSON.parse(data))));
  events.addEventListener("error", () => {
    if (events.readyState === EventSource.CLOSED)
      finish(new Problem({ detail: "The stream can no longer be reached." }));
    else listener.link("Reconnecting");
  });
  return { stream, stop: () => finish() };
}
