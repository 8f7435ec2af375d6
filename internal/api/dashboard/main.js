// @ts-check
// Holds the page's state, follows the server, and acts on what the reader does.

import { call, hasToken, Refusal, setToken, stream } from "./api.js";
import { $, ago, h, patch, percent } from "./dom.js";
import * as views from "./views.js";

/** The least time between two refreshes, however many events arrive. */
const REFRESH_MS = 400;
const RETRY_MS = 1000;
const MAX_EVENTS = 200;

const state = {
  /** @type {{version: string, ready: boolean, file: {path: string, hash: string, loaded_at: string}, problems: string[], replicas?: views.Replica[]} | undefined} */
  status: undefined,
  /** @type {views.Pool[]} */
  pools: [],
  /** @type {views.Proxy[]} */
  proxies: [],
  /** @type {views.Event[]} */
  events: [],
  /** @type {views.Choices} */
  choices: { filter: "", expanded: new Set() },
  /** Why the server cannot be reached, or "". */
  lost: "",
  locked: false,
};

/** @param {number} ms */
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
/** @param {string} id */
const input = (id) => /** @type {HTMLInputElement} */ ($(id));
/** @param {unknown} error */
const messageOf = (error) => (error instanceof Error ? error.message : String(error));

function render() {
  const { status, choices, lost, locked } = state;
  const problems = [lost, ...(status?.problems ?? [])].filter(Boolean);
  document.title = `${problems.length > 0 ? "(!) " : ""}Ringkeeper`;
  document.body.classList.toggle("lost", lost !== "");
  $("link").className = `badge ${lost || locked ? "bad" : "good"}`;
  patch($("link"), [locked ? "locked" : lost ? "disconnected" : "live"]);
  patch($("problems"), problems.map((problem) => h("p.problem", {}, problem)));
  $("login").hidden = !locked;
  $("content").hidden = locked || !status;
  if (!status) return;
  const { path, hash, loaded_at: loaded } = status.file;
  patch($("file"), [status.ready ? `${views.fileName(path)} · ${hash.slice(0, 12)} · loaded ${ago(loaded)} ago · xds ${status.version}` : "checking the members"]);
  $("file").title = path;
  patch($("pools"), views.pools(state.pools, choices));
  $("replicas").hidden = !status.replicas;
  patch($("replicas"), views.replicas(status.replicas ?? []));
  patch($("proxies"), views.proxies(state.proxies, choices));
  patch($("events"), views.events(state.events, choices));
}

async function refresh() {
  const [status, { pools }, { proxies }] = await Promise.all(["v1/status", "v1/pools?detail=true", "v1/proxies"].map((path) => call(path)));
  Object.assign(state, { status, pools, proxies, lost: "", locked: false });
  render();
}

/** Refreshes at each event and heartbeat, until the server asks for a token. */
async function follow() {
  for (;;) {
    try {
      /** @type {views.Event[]} */
      let events = [];
      for await (const more of stream()) {
        state.events = events = [...events, ...more].slice(-MAX_EVENTS);
        await refresh();
        await pause(REFRESH_MS);
      }
    } catch (error) {
      state.locked = error instanceof Refusal && error.status === 401;
      if (state.locked) break;
      state.lost ||= error instanceof Refusal ? error.message : `Lost the server at ${new Date().toLocaleTimeString()}. What you see may be out of date. Trying again…`;
      render();
      await pause(RETRY_MS);
    }
  }
  state.lost = "";
  render();
  patch($("login-error"), [hasToken() && "That is not the token."]);
  $("token").focus();
}

/** @param {DOMStringMap} order */
async function confirmCommand({ verb = "", pool = "", member = "" }) {
  const path = `v1/pools/${encodeURIComponent(pool)}/members/${encodeURIComponent(member)}/drain`;
  const dialog = /** @type {HTMLDialogElement} */ ($("confirm"));
  /**
   * @param {HTMLElement[]} effects
   * @param {boolean} possible
   */
  const ask = (effects, possible) => {
    patch($("question"), [`${verb} ${pool}/${member}?`]);
    patch($("effects"), effects);
    patch($("agree"), [verb]);
    $("agree").hidden = !possible;
    dialog.returnValue = "";
    dialog.showModal();
    return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true }));
  };
  try {
    /** @type {{pools: {pool: string, moved: number}[], warnings: string[]}} */
    const plan = await call(path);
    const moves = plan.pools.filter((p) => p.moved > 0 || p.pool === pool).map((p) => h("p", {}, `${percent(p.moved)} of the keys of ${p.pool} will move.`));
    if (await ask([...moves, ...plan.warnings.map((warning) => h("p.bad", {}, warning))], true)) {
      await call(path, verb === "Drain" ? "PUT" : "DELETE");
      await refresh();
    }
  } catch (error) {
    await ask([h("p.bad", {}, messageOf(error))], false);
  }
}

/** @param {string} type */
async function resources(type) {
  /** @type {{name?: string, cluster_name?: string}[]} */
  const list = (await call(`v1/snapshot?type=${type}`))[type].resources;
  if (list.length === 0) return [h("p.quiet", {}, "None.")];
  return list.map((r) => views.lazy(r.name ?? r.cluster_name ?? "", async () => [h("pre", { tabindex: "0" }, JSON.stringify(r, null, 2))]));
}

document.addEventListener("click", ({ target }) => {
  if (!(target instanceof HTMLButtonElement)) return;
  const { verb, expand } = target.dataset;
  if (verb) confirmCommand({ ...target.dataset });
  if (expand) {
    if (!state.choices.expanded.delete(expand)) state.choices.expanded.add(expand);
    render();
  }
});

$("filter").addEventListener("input", () => {
  state.choices.filter = input("filter").value.trim().toLowerCase();
  render();
});

$("where").addEventListener("submit", async (event) => {
  event.preventDefault();
  const asked = call(`v1/where?url=${encodeURIComponent(input("url").value.trim())}`);
  patch($("answer"), [await asked.then(views.answer, (error) => h("p.bad", {}, messageOf(error)))]);
});

$("login").addEventListener("submit", (event) => {
  event.preventDefault();
  if (!state.locked) return;
  state.locked = false;
  setToken(input("token").value.trim());
  input("token").value = "";
  follow();
});

$("snapshot").append(...["listeners", "routes", "clusters", "endpoints", "secrets", "runtime"].map((type) => views.lazy(type, () => resources(type))));
follow();
