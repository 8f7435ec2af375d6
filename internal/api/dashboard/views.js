// @ts-check
// Turns the API's answers into elements. Nothing here has state.

import { ago, h, percent } from "./dom.js";

/**
 * @typedef {{name: string, address: string, state: string, reason: string, since: string, share: number, probes?: string, opinions?: Record<string, {state: string}>}} Member
 * @typedef {{name: string, share: number}} Share
 * @typedef {{name: string, balance: string, failed_open: boolean, busy?: boolean, members: Member[], children?: Share[]}} Pool
 * @typedef {{id: string, group: string, envoy_version: string, synced: boolean, error: string, rejected: boolean, replica?: string}} Proxy
 * @typedef {{id: number, time: string, level: string, message: string, fields: Record<string, string>}} Event
 * @typedef {{site: string, pool: string, child: string, member: string, address: string, next: string[], forwarded?: string, key: {part: string, values: string[]}[]}} Answer
 * @typedef {{name: string, version: string, hash: string, proxies: number, leader: boolean}} Replica
 * @typedef {{filter: string, expanded: Set<string>}} Choices what the reader has asked to see
 */

/**
 * From green to purple: red and yellow are for trouble.
 * @param {number} i
 */
const hue = (i) => `--hue: oklch(${i % 2 ? 0.54 : 0.46} 0.1 ${170 + ((80 + i * 87) % 140)})`;

/** @param {string} path */
export const fileName = (path) => path.slice(path.lastIndexOf("/") + 1);

/** @param {Event} e */
function eventItem({ id, time, level, message, fields: { pool, member, proxy, path, state, ...rest } }) {
  const subject = [pool, member, proxy, path && fileName(path)].filter(Boolean).join("/");
  return h("li", { "data-key": String(id) },
    h("time.quiet.number", { title: time }, new Date(time).toLocaleTimeString([], { hour12: false })), " ",
    h(`span.${level}`, { title: path ?? state ?? "" }, subject && h("b", {}, `${subject}: `), message),
    h("small.quiet", {}, rest.reason ?? Object.entries(rest).filter(([, value]) => value).map((pair) => pair.join(" ")).join(" · ")));
}

/**
 * @param {Choices} choices
 * @param {string[]} texts
 */
const shown = (choices, ...texts) => texts.some((text) => text.toLowerCase().includes(choices.filter));

/**
 * Keeps a long list short until it is expanded: first the items that need attention.
 * @template T
 * @param {string} key
 * @param {T[]} items
 * @param {number} most
 * @param {Choices} choices
 * @param {(item: T) => boolean} urgent
 * @returns {[T[], HTMLElement | false]} the items to show, in their order, and a button for the rest
 */
function folded(key, items, most, choices, urgent = () => false) {
  if (items.length <= most) return [items, false];
  const open = choices.expanded.has(key);
  const first = new Set([...items.filter(urgent), ...items.filter((item) => !urgent(item))].slice(0, most));
  const button = h("button.more", { "data-expand": key, "data-key": "more" }, open ? "Show fewer" : `Show all ${items.length}`);
  return [open ? items : items.filter((item) => first.has(item)), button];
}

/** @param {Share[]} parts */
function bar(parts) {
  const label = "Shares of the key space";
  return h(parts.length <= 60 ? "div.bar.few" : "div.bar", { role: "img", "aria-label": label },
    parts.map((part, i) => part.share > 0 && h("span", { style: `flex: ${part.share * 1000}; ${hue(i)}`, title: `${part.name}: ${percent(part.share)}` },
      part.share * 110 > part.name.length && part.name)));
}

function strip(probes = "") {
  const label = `${probes.replaceAll("-", "").length} of the last ${probes.length} probes passed`;
  return probes !== "" && h("span.strip", { role: "img", "aria-label": label, title: label }, [...probes].map((sign) => h(sign === "+" ? "i" : "i.failed")));
}

/** @param {Member} m */
function dissent({ opinions = {} }) {
  const states = Object.entries(opinions).map(([replica, { state }]) => [replica, state]);
  return new Set(states.map(([, state]) => state)).size > 1 && h("small", {}, states.map((pair) => pair.join(" says ")).join(", "));
}

/**
 * @param {Pool} pool
 * @param {Member} m
 */
function memberRow(pool, m) {
  const verb = m.state === "drained" ? "Undrain" : "Drain";
  return h("tr", { "data-key": m.name },
    h("td", {}, h("span.dot", { style: hue(pool.members.indexOf(m)) }), m.name, m.address !== m.name && h("small", {}, m.address)),
    h("td.number", {}, h(`span.badge.${m.state}`, {}, m.state), " ", h("span.quiet", { title: m.since }, ago(m.since))),
    h("td.number", {}, percent(m.share)),
    h("td", {}, strip(m.probes)),
    h(m.state === "up" ? "td.quiet" : "td", {}, m.reason, dissent(m)),
    h("td", {}, h("button", { "data-verb": verb, "data-pool": pool.name, "data-member": m.name, "aria-label": `${verb} ${pool.name}/${m.name}` }, verb)));
}

/**
 * @param {Pool} pool
 * @param {Choices} choices
 */
function poolCard(pool, choices) {
  const parts = pool.children ?? pool.members;
  const matching = pool.members.filter((m) => shown(choices, pool.name, m.name, m.address, m.state));
  const [members, more] = folded(`pool ${pool.name}`, matching, 12, choices, (m) => m.state !== "up");
  return h("section.card", { "data-key": pool.name },
    h("div.line.wrap", {}, h("h3", {}, pool.name),
      h("span.quiet", {}, `${pool.balance} · ${parts.filter((part) => part.share > 0).length} of ${parts.length} serving`),
      pool.failed_open && h("span.badge.bad", {}, "failed open"), pool.busy && h("span.badge.warn", {}, "busy")),
    bar(parts),
    pool.children
      ? h("div.line.wrap", {}, pool.children.map((child, i) => h("span", {}, h("span.dot", { style: hue(i) }), `${child.name} ${percent(child.share)}\u2003`)))
      : h("table.members", {},
        h("thead", {}, h("tr", {}, ["Member", "State", "Share", "Probes", "Reason", "Action"].map((name) => h("th", {}, name)))),
        h("tbody", {}, members.map((m) => memberRow(pool, m)))),
    more);
}

/**
 * @param {Pool[]} all
 * @param {Choices} choices
 */
export function pools(all, choices) {
  const matching = all.filter((pool) => shown(choices, pool.name, ...pool.members.flatMap((m) => [m.name, m.address, m.state])));
  matching.sort((a, b) => Number(!a.children) - Number(!b.children));
  const [list, more] = folded("pools", matching, 12, choices, (pool) => pool.members.some((m) => m.state === "down"));
  return [...list.map((pool) => poolCard(pool, choices)), more, list.length === 0 && h("p.card.quiet", {}, "No pool or member matches.")];
}

/** @param {Proxy} p */
const syncState = (p) => (p.rejected ? "rejected" : p.synced ? "synced" : "lagging");

/**
 * @param {Proxy[]} all
 * @param {Choices} choices
 */
export function proxies(all, choices) {
  const synced = all.filter((p) => p.synced).length;
  const matching = all.filter((p) => shown(choices, p.id, p.group, syncState(p)));
  const [list, more] = folded("proxies", matching, 8, choices, (p) => !p.synced || p.error !== "");
  return [
    h("div.line", {}, h("h2", {}, "Proxies"), h(`span.badge.${synced === all.length && synced > 0 ? "good" : "warn"}`, {}, `${synced} of ${all.length} in sync`)),
    all.length === 0 && h("p.quiet", {}, "None is connected. Start Envoy on the output of `xds bootstrap`."),
    h("ol", {}, list.map((p) => h("li", {}, h(`span.badge.${syncState(p)}`, {}, syncState(p)), " ", p.id,
      h("small.quiet", {}, `${p.group} · Envoy ${p.envoy_version}${p.replica ? ` · on ${p.replica}` : ""}`),
      h(p.rejected ? "small.bad" : "small.warn", {}, p.error)))),
    more,
  ];
}

/**
 * @param {Event[]} all
 * @param {Choices} choices
 */
export function events(all, choices) {
  const [list, more] = folded("events", [...all].reverse(), 8, choices);
  return [
    h("h2", {}, "Recent events"),
    h("ol", {}, list.map(eventItem)),
    more,
  ];
}

/** @param {Replica[]} all */
export function replicas(all) {
  return [
    h("h2", {}, "Replicas"),
    h("ol", {}, all.map((r) => h("li", {}, r.name, " ", r.leader && h("span.badge.standby", {}, "sends purges"),
      h("small.quiet", {}, `file ${r.hash.slice(0, 12)} · proxies: ${r.proxies} · xds ${r.version}`)))),
  ];
}

/** @param {Answer} a */
export function answer(a) {
  const owner = a.member === a.address ? a.member : `${a.member} (${a.address})`;
  const rows = {
    Owner: owner || "none: any member may get it", Next: a.next.join(", "), Pool: a.child ? `${a.pool}, child ${a.child}` : a.pool,
    Site: a.site, Key: a.key.map((part) => `${part.part}=${part.values}`).join("  "), "Sent as": a.forwarded,
  };
  return h("dl", {}, Object.entries(rows).flatMap(([name, value]) => (value ? [h("dt", {}, name), h("dd", {}, value)] : [])));
}

/**
 * Fills itself each time that it is opened.
 * @param {string} title
 * @param {() => Promise<HTMLElement[]>} load
 */
export function lazy(title, load) {
  const body = h("div");
  const details = h("details", {}, h("summary", {}, title), body);
  details.addEventListener("toggle", async () => {
    body.replaceChildren(...(details.hasAttribute("open") ? await load().catch((error) => [h("p.bad", {}, error.message)]) : []));
  });
  return details;
}
