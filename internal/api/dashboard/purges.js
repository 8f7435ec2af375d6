// @ts-check
// Turns the list of purges into elements. Nothing here has state.

import { ago, h } from "./dom.js";
import { collapse } from "./views.js";

/**
 * @typedef {{pool: string, member: string, state: string, error: string}} PurgeMember
 * @typedef {{
 *   id: string, done: boolean, failed?: boolean, cancelled?: boolean, error?: string,
 *   subject?: string, accepted?: string, members: PurgeMember[],
 * }} Purge
 * @typedef {{purges: Purge[], total: number, error?: string}} PurgeList error says why the list could not be loaded
 */

/** @param {Purge} purge */
function stateOf(purge) {
  if (purge.cancelled) return "cancelled";
  if (purge.failed) return "failed";
  return purge.done ? "owed" : "pending";
}

/**
 * Says why a purge failed, or else which members it waits for.
 * @param {Purge} purge
 */
function reasonOf(purge) {
  if (purge.error) return purge.error;
  const [first, ...others] = purge.members.filter((m) => m.state === stateOf(purge));
  if (!first) return "";
  const more = others.length > 0 ? ` (and ${others.length} more)` : "";
  return `${first.pool}/${first.member}: ${first.error}${more}`;
}

/** @param {Purge} purge */
function purgeItem(purge) {
  const { id, subject = "", accepted } = purge;
  const state = stateOf(purge);
  const outstanding = purge.members.some((m) => m.state === "pending" || m.state === "owed");
  const cancel = { "data-cancel": id, "data-subject": subject, "aria-label": `Cancel the purge of ${subject}` };
  return h("li", { "data-key": id },
    h("div.line", {},
      h(`span.badge.${state}`, {}, state),
      h("span.subject", {}, subject),
      outstanding && h("button", cancel, "Cancel")),
    h("small", {}, reasonOf(purge)),
    h("small.quiet", { title: accepted ?? "" }, id, accepted && ` · ${ago(accepted)} ago`));
}

/**
 * @param {PurgeList} list
 * @param {import("./views.js").ViewOptions} options
 */
export function purgeCard({ purges, total, error }, options) {
  const [shown, more] = collapse("purges", purges, 5, options, (purge) => stateOf(purge) === "pending");
  return [
    h("h2", {}, "Purges that need attention"),
    error && h("p.bad", {}, `Cannot list them: ${error}`),
    h("ol", {}, shown.map(purgeItem)),
    more,
    total > purges.length && h("p.quiet", {}, `\`xds purge --list\` shows ${total - purges.length} more.`),
  ];
}
