// @ts-check
// Builds and updates elements. Text only ever becomes text nodes.

/** @typedef {Node | string | false | undefined} Child */

/** @param {string} id */
export const $ = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/**
 * @param {string} tag a name, and any classes after dots
 * @param {Record<string, string>} attributes
 * @param {(Child | Child[])[]} children
 */
export function h(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  element.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) setAttribute(element, key, value);
  for (const child of children.flat()) if (child) element.append(child);
  return element;
}

/**
 * The page's policy forbids a style attribute, but not the property.
 * @param {HTMLElement} element
 * @param {string} name
 * @param {string} value
 */
function setAttribute(element, name, value) {
  if (name === "style") element.style.cssText = value;
  else element.setAttribute(name, value);
}

/**
 * Gives an element new children, changing only what differs, so that focus and
 * selection survive. An element with a data-key keeps its identity.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function patch(parent, children) {
  /** @param {Node} node */
  const keyOf = (node) => (node instanceof HTMLElement ? node.dataset.key : undefined);
  const wanted = [...h("div", {}, children).childNodes];
  const keys = new Set(wanted.map(keyOf));
  for (const old of [...parent.childNodes]) if (keyOf(old) && !keys.has(keyOf(old))) old.remove();
  const keyed = new Map([...parent.childNodes].filter(keyOf).map((old) => [keyOf(old), old]));

  /** @type {ChildNode | null} */
  let next = parent.firstChild;
  for (const node of wanted) {
    /** @type {ChildNode | null | undefined} */
    const old = keyOf(node) ? keyed.get(keyOf(node)) : next && !keyOf(next) ? next : null;
    const kept = old?.nodeName === node.nodeName ? update(old, node) : node;
    if (kept === next) next = kept.nextSibling;
    else parent.insertBefore(kept, next);
  }
  while (next) {
    const extra = next;
    next = extra.nextSibling;
    extra.remove();
  }
}

/**
 * @param {ChildNode} old
 * @param {ChildNode} node
 * @returns {ChildNode}
 */
function update(old, node) {
  if (old.isEqualNode(node)) return old;
  if (old instanceof HTMLElement && node instanceof HTMLElement) {
    for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
    for (const { name, value } of node.attributes) if (old.getAttribute(name) !== value) setAttribute(old, name, value);
    patch(old, [...node.childNodes]);
  } else {
    old.nodeValue = node.nodeValue;
  }
  return old;
}

/** @param {number} share */
export function percent(share) {
  return share === 0 ? "0%" : `${(100 * share).toFixed(share < 0.01 ? 2 : 1)}%`;
}

/** @param {string} time */
export function ago(time) {
  const seconds = Math.max(0, (Date.now() - Date.parse(time)) / 1000);
  if (seconds < 120) return `${Math.floor(seconds)}s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)}m`;
  return seconds < 172800 ? `${Math.floor(seconds / 3600)}h` : `${Math.floor(seconds / 86400)}d`;
}
