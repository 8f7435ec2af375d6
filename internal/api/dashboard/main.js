// @ts-check
// Holds the page's state, follows the server, and acts on what the reader does.

import { ApiError, call, hasToken, setToken, stream } from "./api.js";
import { $, h, patch, percent } from "./dom.js";
import { purgeCard } from "./purges.js";
import * as views from "./views.js";

/** The least time between two refreshes, however many events arrive. */
const REFRESH_MS = 400;
const RETRY_MS = 1000;
const MAX_EVENTS = 200;
const MAX_PURGES = 100;
/** The least time between two loads of the purge list, which on replicas is a call through etcd. */
const PURGES_REFRESH_MS = 2000;
/** The server adds a point to the charts this often. */
const HISTORY_REFRESH_MS = 5000;
/** The most pools, and the most members of one, that get charts. A filter brings others into view. */
const MAX_CHARTED = 50;

const state = {
  /** @type {views.Status | undefined} */
  status: undefined,
  /** @type {views.Pool[]} */
  pools: [],
  /** @type {views.Proxy[]} */
  proxies: [],
  /** @type {import("./purges.js").PurgeList} */
  purges: { purges: [], total: 0 },
  /** @type {views.Event[]} */
  events: [],
  /** @type {import("./charts.js").HotURL[]} */
  hot: [],
  /** @type {views.Past["histories"]} */
  histories: new Map(),
  /** @type {views.ViewOptions} */
  options: { filter: "", expanded: new Set() },
  /** Why the server cannot be reached, or "". */
  lost: "",
  /** Set while the server wants a token that the page does not have. */
  locked: false,
};

/** @param {number} ms */
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
/** @param {string} id */
const input = (id) => /** @type {HTMLInputElement} */ ($(id));
/** @param {unknown} error */
const messageOf = (error) => (error instanceof Error ? error.message : String(error));

function connectionState() {
  if (state.locked) return "locked";
  return state.lost ? "disconnected" : "live";
}

/** @param {unknown} error */
function describeLostConnection(error) {
  if (error instanceof ApiError) return error.message;
  return `Lost the server at ${new Date().toLocaleTimeString()}. What you see may be out of date. Trying again…`;
}

function render() {
  const { status, options, lost, locked } = state;
  const problems = [lost, ...(status?.problems ?? [])].filter(Boolean);
  document.title = `${problems.length > 0 ? "(!) " : ""}Ringkeeper`;
  document.body.classList.toggle("lost", lost !== "");
  $("link").className = `badge ${lost || locked ? "bad" : "good"}`;
  patch($("link"), [connectionState()]);
  patch($("problems"), problems.map((problem) => h("p.problem", {}, problem)));
  $("login").hidden = !locked;
  $("content").hidden = locked || !status;
  if (!status) return;
  patch($("file"), [views.fileSummary(status)]);
  $("file").title = status.file.path;
  patch($("pools"), views.pools(state.pools, state, options));
  $("hot").hidden = state.hot.length === 0;
  patch($("hot"), views.hotURLs(state.hot, options));
  $("replicas").hidden = !status.replicas;
  patch($("replicas"), views.replicas(status.replicas ?? []));
  $("purges").hidden = state.purges.total === 0 && !state.purges.error;
  patch($("purges"), purgeCard(state.purges, options));
  patch($("proxies"), views.proxies(state.proxies, options));
  patch($("events"), views.events(state.events, options));
}

async function refresh() {
  const [status, { pools }, { proxies }] = await Promise.all([
    call("v1/status"),
    call("v1/pools?detail=true"),
    call("v1/proxies"),
  ]);
  const { urls: hot } = status.ready ? await call("v1/hot") : { urls: [] };
  Object.assign(state, { status, pools, proxies, hot, lost: "", locked: false });
  render();
}

async function refreshPurges() {
  try {
    state.purges = await call(`v1/purges?limit=${MAX_PURGES}`);
  } catch (error) {
    state.purges = { ...state.purges, error: messageOf(error) };
  }
  render();
}

/**
 * Reloads the purge list whenever the purge summary changes or an event arrives. It runs apart
 * from follow, so that a slow answer from the leader does not hold up the rest of the page.
 */
async function followPurges() {
  let loadedFor = "";
  for (;;) {
    const connected = state.status?.ready && !state.lost && !state.locked;
    const current = JSON.stringify([state.status?.purges, state.events.at(-1)?.time]);
    if (connected && (current !== loadedFor || state.purges.error)) {
      loadedFor = current;
      await refreshPurges();
      await pause(PURGES_REFRESH_MS);
    } else {
      await pause(REFRESH_MS);
    }
  }
}

/**
 * Returns the keys of the elements that a selector finds, up to MAX_CHARTED.
 * @param {Element} parent
 * @param {string} selector
 */
function shownKeys(parent, selector) {
  const elements = [...parent.querySelectorAll(`${selector}[data-key]`)].slice(0, MAX_CHARTED);
  return elements.map((element) => ({ element, key: element.getAttribute("data-key") ?? "" }));
}

/** Loads the history of the pools and members that are on the page. */
async function followHistories() {
  for (;;) {
    const cards = state.lost || state.locked ? [] : shownKeys($("pools"), "section");
    for (const { element, key: pool } of cards) {
      const query = new URLSearchParams(shownKeys(element, "tr").map(({ key }) => ["member", key]));
      // A pool or member may have just been removed. Any other failure is for follow to show.
      const history = await call(`v1/pools/${encodeURIComponent(pool)}/traffic?${query}`).catch(() => undefined);
      if (history) state.histories.set(pool, history);
    }
    if (cards.length > 0) render();
    await pause(cards.length > 0 ? HISTORY_REFRESH_MS : REFRESH_MS);
  }
}

/** Refreshes at each event and heartbeat, until the server asks for a token. */
async function follow() {
  for (;;) {
    try {
      /** @type {views.Event[]} */
      let events = [];
      for await (const more of stream()) {
        events = [...events, ...more].slice(-MAX_EVENTS);
        state.events = events;
        await refresh();
        await pause(REFRESH_MS);
      }
    } catch (error) {
      state.locked = error instanceof ApiError && error.status === 401;
      if (state.locked) break;
      state.lost ||= describeLostConnection(error);
      render();
      await pause(RETRY_MS);
    }
  }
  state.lost = "";
  render();
  patch($("login-error"), [hasToken() && "That is not the token."]);
  $("token").focus();
}

/**
 * Opens the dialog, and resolves to whether the reader agreed.
 * @param {string} question
 * @param {HTMLElement[]} details
 * @param {string} action the label of the button that agrees, or "" for no such button
 * @returns {Promise<boolean>}
 */
function ask(question, details, action) {
  const dialog = /** @type {HTMLDialogElement} */ ($("confirm"));
  patch($("question"), [question]);
  patch($("effects"), details);
  patch($("agree"), [action]);
  $("agree").hidden = action === "";
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true });
  });
}

/**
 * Shows which keys would move, and runs the command if the reader agrees.
 * @param {string} verb "Drain" or "Undrain"
 * @param {string} pool
 * @param {string} member
 */
async function drainOrUndrain(verb, pool, member) {
  const path = `v1/pools/${encodeURIComponent(pool)}/members/${encodeURIComponent(member)}/drain`;
  const question = `${verb} ${pool}/${member}?`;
  try {
    /** @type {{pools: {pool: string, moved: number}[], warnings: string[]}} */
    const plan = await call(path);
    const affected = plan.pools.filter((p) => p.moved > 0 || p.pool === pool);
    const moves = affected.map((p) => h("p", {}, `${percent(p.moved)} of the keys of ${p.pool} will move.`));
    const warnings = plan.warnings.map((warning) => h("p.bad", {}, warning));
    const agreed = await ask(question, [...moves, ...warnings], verb);
    if (!agreed) return;
    await call(path, verb === "Drain" ? "PUT" : "DELETE");
    await refresh();
  } catch (error) {
    await ask(question, [h("p.bad", {}, messageOf(error))], "");
  }
}

/**
 * @param {string} id
 * @param {string} subject
 */
async function cancelPurge(id, subject) {
  const question = `Cancel the purge of ${subject}?`;
  const warning = h("p", {}, "Members that have not carried it out will no longer owe it, and may serve the old copy.");
  const agreed = await ask(question, [warning], "Cancel the purge");
  if (!agreed) return;
  try {
    await call(`v1/purges/${encodeURIComponent(id)}`, "DELETE");
    await refreshPurges();
  } catch (error) {
    await ask(question, [h("p.bad", {}, messageOf(error))], "");
  }
}

/** @param {string} type */
async function resources(type) {
  const snapshot = await call(`v1/snapshot?type=${type}`);
  /** @type {{name?: string, cluster_name?: string}[]} */
  const list = snapshot[type].resources;
  if (list.length === 0) return [h("p.quiet", {}, "None.")];
  return list.map((resource) => {
    const name = resource.name ?? resource.cluster_name ?? "";
    return views.lazyDetails(name, async () => [h("pre", { tabindex: "0" }, JSON.stringify(resource, null, 2))]);
  });
}

/** @param {string} list */
function toggleExpanded(list) {
  const { expanded } = state.options;
  if (expanded.has(list)) expanded.delete(list);
  else expanded.add(list);
  render();
}

document.addEventListener("click", ({ target }) => {
  if (!(target instanceof HTMLButtonElement)) return;
  const { verb, pool = "", member = "", cancel, subject = "", expand } = target.dataset;
  if (verb) drainOrUndrain(verb, pool, member);
  if (cancel) cancelPurge(cancel, subject);
  if (expand) toggleExpanded(expand);
});

$("filter").addEventListener("input", () => {
  state.options.filter = input("filter").value.trim().toLowerCase();
  render();
});

$("where").addEventListener("submit", async (event) => {
  event.preventDefault();
  const url = input("url").value.trim();
  try {
    const answer = await call(`v1/where?url=${encodeURIComponent(url)}`);
    patch($("answer"), [views.answer(answer)]);
  } catch (error) {
    patch($("answer"), [h("p.bad", {}, messageOf(error))]);
  }
});

$("login").addEventListener("submit", (event) => {
  event.preventDefault();
  if (!state.locked) return;
  state.locked = false;
  setToken(input("token").value.trim());
  input("token").value = "";
  follow();
});

for (const type of ["listeners", "routes", "clusters", "endpoints", "secrets", "runtime"]) {
  $("snapshot").append(views.lazyDetails(type, () => resources(type)));
}
follow();
followPurges();
followHistories();
