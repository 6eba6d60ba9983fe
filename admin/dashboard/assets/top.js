// @ts-check
// The lists of URLs with most traffic, and of reasons for not storing.

import {top} from './api.js';
import {byId, el, show, table, whole} from './dom.js';
import {amount, bytes} from './format.js';

const REFRESH_MS = 5000;
const LINES = 10;

let askedAt = -Infinity;

/** Asks again if the lists on show are old. A failure leaves them; the page's own poll reports it. */
export function refreshTop() {
  if (performance.now() - askedAt >= REFRESH_MS) {
    askedAt = performance.now();
    top(LINES).then(render, console.warn);
  }
}

/** @param {import('./api.js').Top} lists */
function render(lists) {
  showList('top-requests', ['Requests', 'URL'], lists.requests, amount);
  showList('top-misses', ['Misses', 'URL'], lists.misses, amount);
  showList('top-bytes', ['Bytes', 'URL'], lists.bytes, bytes);
  showList('top-reasons', ['Responses', 'Reason', 'Latest URL'], lists.not_stored, amount);
}

/** @param {string} id @param {string[]} headings @param {import('./api.js').Ranked[]} entries @param {(n: number) => string} format */
function showList(id, headings, entries, format) {
  const rows = entries.map(({reason, url, count}) => [whole(format(count)), ...(reason ? [whole(reason)] : []), el('code', '', url)]);
  show(byId(id), rows.length > 0 ? table(headings, rows) : el('p', 'muted', 'None in the last minutes.'));
}
