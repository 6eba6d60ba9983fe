// @ts-check
// The URL inspector.

import {inspect} from './api.js';
import {badge, byId, el, failure, field, table, whole} from './dom.js';
import {bytes, duration} from './format.js';

/** @typedef {import('./dom.js').Content} Content */

/** The URL on show. */
let shown = '';
/** Only the response to the latest query is shown. */
let questions = 0;

export function startInspector() {
  byId('inspect').addEventListener('submit', (event) => {
    event.preventDefault();
    shown = field('inspect-url').value.trim();
    refreshInspection();
  });
}

/** Asks again about the URL on show, if there is one. */
export async function refreshInspection() {
  if (shown === '') {
    return;
  }
  const question = ++questions;
  const content = await inspect(shown).then(describe, (error) => [failure(error)]);
  if (question === questions) {
    byId('inspection').replaceChildren(...content);
  }
}

/** @param {import('./api.js').Inspection} found @returns {HTMLElement[]} */
function describe(found) {
  const toPurge = el('button', '', 'Copy to the purge form');
  toPurge.addEventListener('click', () => {
    field('purge-kind').value = 'url';
    field('purge-target').value = found.URL;
    byId('purge-send').focus();
  });
  return [
    el('dl', 'facts',
      el('dt', '', 'Key'), el('dd', '', el('code', '', found.Key)),
      el('dt', '', 'Owner'), el('dd', '', found.Owner || 'no parent')),
    table(['Node', 'State', 'TTL', 'Response'], found.Nodes.flatMap(rowsOf)),
    ...describeUnstored(found.Nodes),
    toPurge,
  ];
}

/** @param {import('./api.js').NodeCopies[]} nodes @returns {HTMLElement[]} a paragraph for each reason */
function describeUnstored(nodes) {
  const reasons = new Map(nodes.flatMap(({NotStored: last}) => last ? [[last.Reason, last]] : []));
  return [...reasons.values()].map(({Reason, Cause, Advice}) => el('p', '', badge(`not stored: ${Reason}`, 'warn'), ` ${Cause} ${Advice}`));
}

/** @param {import('./api.js').NodeCopies} node @returns {Content[][]} a row for each variant */
function rowsOf(node) {
  const name = () => el('span', '', node.Name, ' ', el('span', 'muted whole', node.Role));
  if (node.Variants.length === 0) {
    return [[name(), node.Reachable ? badge('not cached', 'muted') : badge('unreachable', 'bad'), '', '']];
  }
  return node.Variants.map((variant) => {
    const left = parseInt(variant['TTL-Left'].split(',')[1], 10); // it reads "[ date time, seconds ]"
    const encoding = variant.Compression === '-' ? '' : `, ${variant.Compression}`;
    return [
      name(),
      variant.Purge === 'Y' ? badge('purged', 'warn') : left > 0 ? badge('fresh', 'good') : badge('expired', 'warn'),
      whole(left < 0 ? `${duration(-left)} ago` : duration(left)),
      el('span', '', `${variant.ResponseCode}, `, whole(bytes(variant.Size)), encoding),
    ];
  });
}
