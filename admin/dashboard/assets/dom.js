// @ts-check
// Building elements. Strings always become text nodes, never markup.

/** @typedef {Node | string} Content */
/** @typedef {'good' | 'warn' | 'bad' | 'muted'} Tone */

/** @param {string} id @returns {HTMLElement} */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {string} id of an input or a select @returns {HTMLInputElement} */
export function field(id) {
  return /** @type {HTMLInputElement} */ (byId(id));
}

/** @param {string} tag @param {string} className @param {...Content} content @returns {HTMLElement} */
export function el(tag, className, ...content) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...content);
  return element;
}

/** @param {string} tag @param {Record<string, string | number>} attributes @param {...Content} content @returns {SVGElement} */
export function svg(tag, attributes, ...content) {
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) {
    element.setAttribute(name, String(value));
  }
  element.append(...content);
  return element;
}

/**
 * Replaces only the children that differ, so that a selection or a screen reader's place survives a refresh.
 * @param {Element} parent
 * @param {...Node} children
 */
export function show(parent, ...children) {
  if (parent.childNodes.length !== children.length) {
    parent.replaceChildren(...children);
    return;
  }
  children.forEach((child, i) => {
    if (!child.isEqualNode(parent.childNodes[i])) {
      parent.childNodes[i].replaceWith(child);
    }
  });
}

/** @param {string} text @param {Tone} tone @returns {HTMLElement} */
export function badge(text, tone) {
  return el('span', `badge ${tone}`, text);
}

/** Text that is not broken over lines. @param {string} text @returns {HTMLElement} */
export function whole(text) {
  return el('span', 'whole', text);
}

/** @param {number} share from 0 to 1 @returns {HTMLElement} */
export function bar(share) {
  const filled = el('div', '');
  filled.style.width = `${(100 * share).toFixed(1)}%`;
  return el('div', 'bar', filled);
}

/** @param {string[]} headings @param {Content[][]} rows @returns {HTMLElement} */
export function table(headings, rows) {
  return el('table', '',
    el('thead', '', el('tr', '', ...headings.map((heading) => el('th', '', heading)))),
    el('tbody', '', ...rows.map((cells) => el('tr', '', ...cells.map((cell) => el('td', '', cell))))));
}

/** @param {unknown} error @returns {HTMLElement} */
export function failure(error) {
  return el('p', 'bad', `Failed: ${error instanceof Error ? error.message : error}`);
}
