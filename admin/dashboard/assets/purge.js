// @ts-check
// The purge form.

import {invalidate} from './api.js';
import {badge, byId, el, failure, field, table, whole} from './dom.js';
import {bytes, count} from './format.js';
import {refreshInspection} from './inspector.js';

/** @type {Record<string, {verb: string, effect: string}>} */
const COMMANDS = {
  purge: {verb: 'Purge', effect: 'The next request fetches it anew. The cached entry is kept in case the origin is down.'},
  expire: {verb: 'Expire', effect: 'The next request asks the origin whether it has changed.'},
  hardpurge: {verb: 'Hard-purge', effect: 'It is deleted, even if the origin is down.'},
};

let sending = false;

export function startPurgeForm() {
  const explain = () => {
    byId('purge-effect').textContent = COMMANDS[field('purge-command').value].effect;
  };
  explain();
  byId('purge-command').addEventListener('change', explain);
  byId('purge').addEventListener('submit', async (event) => {
    event.preventDefault();
    const [command, kind, target] = ['purge-command', 'purge-kind', 'purge-target'].map((id) => field(id).value.trim());
    const takesMany = kind === 'tag' || target.includes('*');
    if (sending || takesMany && !await confirmed(command, target)) {
      return;
    }
    sending = true;
    const outcome = byId('purge-outcome');
    outcome.replaceChildren(el('p', 'muted', 'Waiting for the nodes…'));
    outcome.replaceChildren(...await invalidate(command, kind, target).then(describe, (error) => [failure(error)]));
    sending = false;
    refreshInspection();
  });
}

/** @param {string} command @param {string} target @returns {Promise<boolean>} */
function confirmed(command, target) {
  const dialog = /** @type {HTMLDialogElement} */ (byId('confirm'));
  byId('confirm-action').textContent = COMMANDS[command].verb;
  byId('confirm-target').textContent = target;
  dialog.returnValue = ''; // Escape leaves it as it was
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener('close', () => resolve(dialog.returnValue === 'yes'), {once: true}));
}

/** @param {import('./api.js').PurgeReport} report @returns {HTMLElement[]} */
function describe(report) {
  const acked = report.Nodes.filter((node) => node.Acked).length;
  const taken = `${count(report.Count, 'object')}, ${bytes(report.Size)}${report.Incomplete ? ' counted so far' : ''}`;
  const summary = `${acked} of ${count(report.Nodes.length, 'node')} acknowledged in ${report.Time} ms: ${taken}.`;
  return [
    acked === report.Nodes.length ? el('p', 'good', summary) : el('p', 'warn', `${summary} The others apply it when they are back in touch.`),
    table(['Node', 'Response', 'Objects', 'Size'], report.Nodes.map((node) => [
      el('span', '', node.Name, ' ', el('span', 'muted whole', node.Role)),
      ...(node.Acked ? [badge('acknowledged', 'good'), String(node.Count), whole(bytes(node.Size))] : [badge('unconfirmed', 'warn'), '', '']),
    ])),
  ];
}
