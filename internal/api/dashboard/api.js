// @ts-check
// Calls the server. The token stays in this tab, and travels only as a header.

/** The server sends a heartbeat every 2 s, so this much silence means that the connection is dead. */
const STREAM_TIMEOUT_MS = 6000;
const CALL_TIMEOUT_MS = 30000;

/** An error response from the API. */
export class ApiError extends Error {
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
  if (!response.ok) throw new ApiError(response.status, (await response.json()).error);
  return response;
}

/**
 * @param {string} path
 * @returns {Promise<any>}
 */
export async function call(path, method = "GET") {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), CALL_TIMEOUT_MS);
  try {
    const response = await send(path, method, abort.signal);
    return await response.json();
  } finally {
    clearTimeout(timer);
  }
}

/**
 * Yields the events in each chunk of the event stream, until it fails. A heartbeat yields an empty list.
 * @returns {AsyncGenerator<import("./views.js").Event[]>}
 */
export async function* stream() {
  const abort = new AbortController();
  let watchdog = setTimeout(() => abort.abort(), STREAM_TIMEOUT_MS);
  try {
    const { body } = await send("v1/events?stream=true", "GET", abort.signal);
    const reader = /** @type {ReadableStream} */ (body).pipeThrough(new TextDecoderStream()).getReader();
    let partialLine = "";
    for (;;) {
      const chunk = await reader.read();
      if (chunk.done) throw new Error("the stream ended");
      clearTimeout(watchdog);
      watchdog = setTimeout(() => abort.abort(), STREAM_TIMEOUT_MS);
      const lines = (partialLine + chunk.value).split("\n");
      partialLine = lines.pop() ?? "";
      yield lines.filter((line) => line.startsWith("data: ")).map((line) => JSON.parse(line.slice("data: ".length)));
    }
  } finally {
    clearTimeout(watchdog);
    abort.abort();
  }
}
