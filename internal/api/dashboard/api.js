// @ts-check
// Calls the server. The token stays in this tab, and travels only as a header.

/** A server sends something every 2 s, so this much silence means that it is lost. */
const SILENCE_MS = 6000;
const CALL_MS = 30000;

export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {string} token */
export const setToken = (token) => sessionStorage.setItem("token", token);
export const hasToken = () => sessionStorage.getItem("token") !== null;

/**
 * @param {string} path
 * @param {string} method
 * @param {AbortSignal} signal
 */
async function send(path, method, signal) {
  const headers = new Headers(hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem("token")}` } : {});
  const response = await fetch(path, { method, headers, signal });
  if (!response.ok) throw new Refusal(response.status, (await response.json()).error);
  return response;
}

/**
 * @param {string} path
 * @returns {Promise<any>}
 */
export async function call(path, method = "GET") {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), CALL_MS);
  try {
    return await (await send(path, method, abort.signal)).json();
  } finally {
    clearTimeout(timer);
  }
}

/**
 * Yields the events in each part of the stream, which may be none, until it fails.
 * @returns {AsyncGenerator<import("./views.js").Event[]>}
 */
export async function* stream() {
  const abort = new AbortController();
  let watchdog = setTimeout(() => abort.abort(), SILENCE_MS);
  try {
    const { body } = await send("v1/events?stream=true", "GET", abort.signal);
    const reader = /** @type {ReadableStream} */ (body).pipeThrough(new TextDecoderStream()).getReader();
    for (let rest = "", part = await reader.read(); !part.done; part = await reader.read()) {
      clearTimeout(watchdog);
      watchdog = setTimeout(() => abort.abort(), SILENCE_MS);
      const lines = (rest + part.value).split("\n");
      rest = lines.pop() ?? "";
      yield lines.filter((line) => line.startsWith("data: ")).map((line) => JSON.parse(line.slice(6)));
    }
    throw new Error("the stream ended");
  } finally {
    clearTimeout(watchdog);
    abort.abort();
  }
}
